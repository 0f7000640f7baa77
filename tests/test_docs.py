"""Run every example in the README, the manual and the docstrings.

``python -m tests.test_docs [PAGE ...]`` runs pages in docs/figures, to redraw them.
"""

import contextlib
import doctest
import importlib
import pkgutil
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import logisticdisc

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def run_page(page):
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "Write examples as pycon blocks, so that they run."
    source = re.sub(r"^```.*$", "", text, flags=re.MULTILINE)
    test = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    try:
        return doctest.DocTestRunner(optionflags=FLAGS).run(test).failed
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_page(page) == 0
    shown = re.findall(r"figures/([\w-]+\.png)", page.read_text(encoding="utf-8"))
    assert {path.name for path in tmp_path.glob("*.png")} == set(shown)
    assert all((FIGURES / name).exists() for name in shown)


def test_docstrings():
    found = pkgutil.walk_packages(logisticdisc.__path__, "logisticdisc.")
    modules = [importlib.import_module(module.name) for module in found]
    outcomes = [doctest.testmod(module, optionflags=FLAGS) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_page(page)
            for figure in Path(folder).glob("*.png"):
                (FIGURES / figure.name).write_bytes(figure.read_bytes())
