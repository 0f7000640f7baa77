"""Reduce whatever a call gives to labels, text and numbers that JSON can hold."""

import inspect
import numbers
import warnings

import numpy as np
import pandas as pd

MOST_NUMBERS = 24
MOST_LABELS = 12
# These depend on the versions of the libraries.
UNRECORDED_WARNINGS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)


def rounded(values):
    """Keep a few numbers whole; of many, a spread and two sums that each one moves."""
    values = np.asarray(values, dtype=float).ravel()
    if len(values) > MOST_NUMBERS:
        is_finite = np.isfinite(values)
        weights = np.linspace(1, 2, len(values))[is_finite]
        finite = values[is_finite]
        # arcsinh keeps one large number from hiding the others.
        sums = [weights @ np.arcsinh(np.maximum(side, 0)) for side in (finite, -finite)]
        spread = np.linspace(0, len(values) - 1, MOST_NUMBERS // 2).astype(int)
        values = [*values[spread], len(values), len(finite), *sums]
    return [round(float(f"{value:.8g}"), 11) for value in values]


def label(value):
    if isinstance(value, tuple):
        return "/".join(map(label, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def labels(index):
    """Write an index on one line; of a long one that counts rows, only the ends."""
    names = [label(value) for value in index]
    if len(names) > MOST_LABELS and pd.api.types.is_numeric_dtype(index):
        names = [names[0], f"({len(names) - 2} more)", names[-1]]
    title = "/".join(str(name) for name in index.names if name is not None)
    return (f"{title}: " if title else "") + "|".join(names)


def cells(values):
    flat = np.asarray(values).ravel().tolist()
    if all(isinstance(value, numbers.Real) for value in flat):
        return rounded(flat)
    return "|".join(map(str, flat))


def plain(value):
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, pd.DataFrame):
        axes = {"index": labels(value.index), "columns": labels(value.columns)}
        return axes | {"values": cells(value)}
    if isinstance(value, pd.Series):
        return {"index": labels(value.index), "values": cells(value)}
    if isinstance(value, pd.Index):
        return labels(value)
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, numbers.Real | np.generic | np.ndarray):
        return cells(value)
    if isinstance(value, list | tuple):
        if all(isinstance(each, numbers.Real | str) for each in value):
            return cells(value)
        return plain(dict(enumerate(value)))
    if hasattr(value, "as_text"):
        return value.as_text()
    raise TypeError(f"No record is defined for a {type(value).__name__}.")


def attempt(call, *args):
    """Give a call's value, or "refused", and the categories of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            value = call(*args)
        except ValueError:
            return "refused", []
    categories = {
        each.category.__name__
        for each in caught
        if not issubclass(each.category, UNRECORDED_WARNINGS)
    }
    return value, sorted(categories)


def outcome(call, *args):
    value, categories = attempt(call, *args)
    if categories:
        return {"warnings": "|".join(categories), "gives": plain(value)}
    return plain(value)


def member(value, name):
    """Give an attribute, or what a method gives with no arguments."""
    found = getattr(value, name)
    return found() if inspect.ismethod(found) else found


def members(value, names):
    return {name: member(value, name) for name in names.split()}
