"""Small public data sets, for examples and for trying the package out."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

__all__ = ["describe", "load"]

_NO_YES = pd.CategoricalDtype(["no", "yes"])
_HISTOLOGY = pd.CategoricalDtype(["favourable", "unfavourable"])

# A CSV file cannot hold the order of a column's categories, so it is kept here.
_CATEGORIES: dict[str, dict[str, pd.CategoricalDtype]] = {
    "esoph": {
        "status": pd.CategoricalDtype(["control", "case"]),
        "age": pd.CategoricalDtype(
            ["25-34", "35-44", "45-54", "55-64", "65-74", "75+"], ordered=True
        ),
        "alcohol": pd.CategoricalDtype(
            ["0-39", "40-79", "80-119", "120+"], ordered=True
        ),
        "tobacco": pd.CategoricalDtype(["0-9", "10-19", "20-29", "30+"], ordered=True),
    },
    "wcgs": {
        "arcus": _NO_YES,
        "behavior": pd.CategoricalDtype(["B", "A"]),
        "behavior_subtype": pd.CategoricalDtype(["A1", "A2", "B3", "B4"]),
        "chd": _NO_YES,
        "typechd": pd.CategoricalDtype(["none", "infarction", "silent", "angina"]),
    },
    "pneumo": {
        "severity": pd.CategoricalDtype(["normal", "mild", "severe"], ordered=True)
    },
    "cushings": {"type": pd.CategoricalDtype(["a", "b", "c"])},
    "endometrial": {},
    "infert": {"education": pd.CategoricalDtype(["0-5", "6-11", "12+"], ordered=True)},
    "wilms": {
        "relapse": _NO_YES,
        "histology": _HISTOLOGY,
        "local_histology": _HISTOLOGY,
        "stage": pd.CategoricalDtype(["I", "II", "III", "IV"], ordered=True),
    },
    "nhanes": {
        "high_chol": _NO_YES,
        "race": pd.CategoricalDtype(["hispanic", "white", "black", "other"]),
        "age": pd.CategoricalDtype(["0-19", "20-39", "40-59", "60+"], ordered=True),
        "sex": pd.CategoricalDtype(["male", "female"]),
    },
    "backpain": {
        "progress": pd.CategoricalDtype(
            ["worse", "same", "slight", "moderate", "marked", "complete"], ordered=True
        )
    },
}
_INDEX_COLUMNS = {"cushings": "patient"}


def load(name: str) -> pd.DataFrame:
    """Load one of the data sets that come with the package.

    Parameters
    ----------
    name : str
        One of ``"esoph"`` (case-control), ``"infert"`` (matched), ``"wilms"``
        (two-phase), ``"nhanes"`` (a survey), ``"wcgs"`` (a cohort), ``"pneumo"``
        and ``"backpain"`` (ordered classes), ``"cushings"`` (three classes) and
        ``"endometrial"`` (separated). :func:`describe` explains its columns.

    Returns
    -------
    DataFrame
        A new frame at each call. Labelled columns are Categoricals, ordered
        where their labels have an order.

    Examples
    --------
    >>> load("pneumo").head(3)
       exposure severity   n
    0       5.8   normal  98
    1      15.0   normal  51
    2      15.0     mild   2
    """
    _check_name(name)
    frame = pd.read_csv(_folder() / f"{name}.csv", index_col=_INDEX_COLUMNS.get(name))
    return frame.astype(_CATEGORIES[name])


def describe(name: str) -> str:
    """Describe a data set: the study, its columns, source, credit and licence.

    Parameters
    ----------
    name : str
        The data set, as named in :func:`load`.

    Returns
    -------
    str
        Plain text, which also shows unquoted at a prompt or in a notebook.

    Examples
    --------
    >>> describe("infert").splitlines()[0]
    'infert'
    """
    _check_name(name)
    underline = "=" * len(name)
    return _Text(f"{name}\n{underline}\n{_descriptions()[name]}")


def _descriptions() -> dict[str, str]:
    """Give the text under each data set's heading in the folder's README."""
    readme = (_folder() / "README.md").read_text(encoding="utf-8")
    _introduction, *sections = readme.split("\n## ")
    descriptions = {}
    for section in sections:
        name, text = section.split("\n", maxsplit=1)
        descriptions[name] = text.rstrip()
    return descriptions


class _Text(str):
    """A string that a prompt shows with its line breaks."""

    def __repr__(self) -> str:
        return str(self)


def _check_name(name: str) -> None:
    remedy = "Choose one of " + ", ".join(map(repr, _CATEGORIES)) + "."
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}. {remedy}")
    if name not in _CATEGORIES:
        raise ValueError(f"There is no data set named {name!r}. {remedy}")


def _folder() -> Path:
    """Find the files: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_datasets"
    return installed if installed.is_dir() else package.parent / "datasets"
