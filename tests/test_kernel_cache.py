"""The cache of compiled kernels, and the first compile, on a small package of kernels."""

import importlib
import re
import sys

import numba
import pytest

from rtmsphs._kernels.notice import announcing

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

SOURCE = """
from rtmsphs._kernels.jit import inner, kernel

@inner
def one(x):
    return x + 1

@kernel
def fibonacci(k):
    return k if k < 2 else fibonacci(k - 1) + fibonacci(k - 2)

@kernel
def outer(k):
    return fibonacci(one(k))
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A function that imports the package afresh, as a new process would, and runs its kernel."""
    (tmp_path / "probe").mkdir()
    (tmp_path / "probe" / "kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def start():
        sys.modules.pop("probe.kernels", None)
        outer = importlib.import_module("probe.kernels").outer
        with announcing("wait", "probe"):
            assert outer(9) == 55
        return outer

    yield start
    del sys.modules["probe"], sys.modules["probe.kernels"]


def test_a_cache_file_that_is_empty_or_cut_short_is_compiled_again_once(start, tmp_path):
    start()
    for pattern, share in (("*.nbi", 0), ("*.nbi", 0.5), ("*.nbc", 0), ("*.nbc", 0.5)):
        for path in (tmp_path / "cache").rglob(pattern):
            path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        assert start().stats.cache_misses
    assert not start().stats.cache_misses


def test_only_a_compile_shows_its_progress(start, capsys):
    start()
    assert capsys.readouterr() == ("", "wait\nrtmsphs: 25% compiled\nrtmsphs: 50% compiled\nrtmsphs: ready\n")
    start()
    assert capsys.readouterr() == ("", "")


def test_a_kernel_shares_no_function_with_those_loaded_before_it(start):
    outer = start()
    # A recursive function cannot be inlined, so the kernel holds a copy.
    linkages = re.findall(r"^define (\w+) .*fibonacci", outer.inspect_llvm(outer.signatures[0]), re.MULTILINE)
    assert set(linkages) == {"internal"}
