"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, *MANUAL]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def program(page):
    """The page with all but its Python blocks blanked, so that a traceback gives the page's own line numbers."""
    parts = BLOCK.split(page.read_text(encoding="utf-8"))
    return "".join(f"\n{part}" if k % 2 else "\n" * part.count("\n") for k, part in enumerate(parts))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A function that runs a page's examples in an empty folder, and returns their variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def variables(page):
        script = tmp_path / page.name
        script.write_text(program(page), encoding="utf-8")
        return runpy.run_path(str(script), run_name="__main__")

    yield variables
    plt.close("all")


@pytest.mark.extras
@pytest.mark.parametrize("page", [page for page in MANUAL if program(page).strip()], ids=lambda page: page.name)
def test_examples_run_in_order(page, run):
    run(page)


@pytest.mark.extras
def test_the_readmes_example_swings_the_pole_up_and_keeps_it_there(run):
    example = run(README)
    rig, estimator, planner, x, u = (example[name] for name in ("rig", "estimator", "planner", "x", "u"))
    step = 0.01
    for t in example["t"] + step * np.arange(1, 101):  # A pole that only passes the top falls within this second.
        assert np.cos(x[1]) < -np.cos(0.2), f"the pole is over 0.2 rad from upright at t = {t:.2f}: x = {x}"
        estimator.observe(x, t, u)
        u = planner(estimator.state.mean, t)
        x = rig.step(x, u, step)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
