"""Run every example in the README, the manual and the docstrings.

``python -m tests.test_docs [PAGE ...]`` runs pages in docs/figures, to redraw them.
"""

import contextlib
import doctest
import importlib
import inspect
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

# What needs no example: it lays out what is there, or is the likelihood at any point.
TRIVIAL = {
    *["summary", "summary2", "as_csv", "as_html", "as_latex", "as_text"],
    *["loglike", "loglikeobs", "score", "score_obs", "hessian", "information"],
    *["Prediction.conf_int", "MarginalEffects.conf_int", "AucTest.conf_int"],
    *["PooledResults.conf_int", "PooledResults.cov_params", "Influence.summary_frame"],
    "PairwiseTests.summary_frame",
    *["Saveable.load", "_DensityModel.fit", "_DensityModel.predict"],
}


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
    runner = doctest.DocTestRunner(optionflags=FLAGS)
    for module in pkgutil.walk_packages(logisticdisc.__path__, "logisticdisc."):
        for test in doctest.DocTestFinder().find(importlib.import_module(module.name)):
            runner.run(test)
            plt.close("all")
    assert runner.tries > 0
    assert runner.failures == 0


def public_functions():
    """The functions, and the classes' methods, that the API reference lists."""
    listed = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    found = {}
    for path in re.findall(r"~(logisticdisc[\w.]+)", listed):
        thing = pkgutil.resolve_name(path)
        members = [thing]
        if inspect.isclass(thing):
            members = [getattr(thing, name) for name in dir(thing) if name[0] != "_"]
        for member in filter(inspect.isroutine, members):
            if (getattr(member, "__module__", None) or "").startswith("logisticdisc"):
                found[member.__module__, member.__qualname__] = member
    assert len(found) > 100
    return found.values()


def test_public_functions_describe_their_parameters():
    lacking = []
    for function in public_functions():
        text = inspect.getdoc(function) or ""
        if text.startswith("Refuse"):
            continue
        section = re.search(r"Parameters\n-+\n(.*?)(\n\n\w+\n-+\n|\Z)", text, re.DOTALL)
        heads = re.findall(
            r"^[^\s:][^:\n]*", section[1] if section else "", re.MULTILINE
        )
        described = {"self", *re.findall(r"\w+", " ".join(heads))}
        missing = set(inspect.signature(function).parameters) - described
        lacking += [f"{function.__qualname__}: {name}" for name in sorted(missing)]
        if re.search(r"[Aa]s (for|in) `", text):
            lacking.append(f"{function.__qualname__}: a link after 'As for'")
    assert not lacking


def test_public_functions_have_examples():
    lacking = [
        function.__qualname__
        for function in public_functions()
        if not {function.__name__, function.__qualname__} & TRIVIAL
        and not re.search("^Refuse|>>>", inspect.getdoc(function) or "")
    ]
    assert not lacking


if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_page(page)
            for figure in Path(folder).glob("*.png"):
                (FIGURES / figure.name).write_bytes(figure.read_bytes())
