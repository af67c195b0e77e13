"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from rtmsphs.tools.benchmarks import SUBJECTS

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [README, ROOT / "CHANGELOG.md", *MANUAL]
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


def without_blocks(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def leads_somewhere(page, link):
    """Whether the file exists, and has a heading to which GitHub gives this anchor."""
    file, _, anchor = link.partition("#")
    target = page.parent / file if file else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", without_blocks(target), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", without_blocks(page)))
    assert [link for link in links if not leads_somewhere(page, link)] == []


@pytest.mark.parametrize("subject", SUBJECTS)
def test_each_benchmark_stands_once_on_its_subjects_page(subject):
    page = (ROOT / "docs" / "benchmarks" / f"{subject}.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^`rtmsphs bench ([\w-]+)", page, re.MULTILINE)) == sorted(SUBJECTS[subject].split())
