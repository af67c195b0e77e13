"""What a user gets from pip."""

import importlib
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

ROOT = Path(__file__).parent.parent
FOLDERS = {"rtmsphs": "rtmsphs", "controllers": "rtmsphs/controllers", "sims": "rtmsphs/sims", "tools": "rtmsphs/tools"}
FILES = {
    f"{inside}/{path.relative_to(ROOT / folder).as_posix()}": path
    for folder, inside in FOLDERS.items()
    for path in (ROOT / folder).rglob("[!.]*")
    if path.is_file() and "__pycache__" not in path.parts
}


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("from setuptools import build_meta; build_meta.build_wheel('dist')", source)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as archive:
        yield archive


def test_wheel_holds_one_top_level_name_and_every_module_and_data_file(wheel):
    names = wheel.namelist()
    assert {name for name in names if ".dist-info/" not in name} == set(FILES)
    assert any(name.endswith("licenses/LICENSE") for name in names)


def test_wheel_works_beside_a_users_own_packages(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    for name in ("controllers", "sims"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("OWNER = 'user'")
    code = (
        "import controllers, sims, rtmsphs.controllers, rtmsphs.tools.commands as cli;"
        "print(controllers.OWNER, sims.OWNER, rtmsphs.controllers.__file__, cli.__file__)"
    )
    first, second, *files = python(code, tmp_path, PYTHONPATH=str(tmp_path / "site")).split()
    assert first == second == "user"
    assert all(Path(file).is_relative_to(tmp_path / "site" / "rtmsphs") for file in files)


def test_import_loads_neither_torch_nor_matplotlib():
    code = "import sys, rtmsphs, rtmsphs.controllers, rtmsphs.sims; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert python(code, ROOT).strip() == "set()"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_limit_on_threads_reaches_every_openblas_that_is_loaded():
    importlib.import_module("scipy.linalg")
    loaded = set(re.findall(r"/\S*/lib\w*openblas[^/\s]*", Path("/proc/self/maps").read_text()))
    assert loaded <= {os.path.realpath(library["filepath"]) for library in threadpool_info()}


def test_every_extra_that_a_message_names_exists():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    sources = "".join(path.read_text(encoding="utf-8") for path in FILES.values())
    named = set(re.findall(r'require\("[\w.]+", "(\w+)"\)', sources))
    assert named
    assert named <= set(extras)
