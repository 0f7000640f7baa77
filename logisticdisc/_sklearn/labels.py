"""Recover the labels of y, which a meta-estimator may have replaced by 0, 1, ...

scikit-learn gives code i to the i-th of the sorted labels. That loses the labels, which
options such as ``priors`` name, and any order that a Categorical gave them.
"""

import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.labels import plain_index
from logisticdisc._data.messages import listing
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

# These give a number for each class: by its label, or else in the classes' order.
BY_CLASS = ("priors", "prior_counts")
_SUM_TOLERANCE = 1e-6

_RECODED = (
    "y reached the classifier as the codes 0, 1, ..., from a meta-estimator that may "
    "have put them in place of its labels, as cross_val_predict, voting, stacking, "
    "bagging and one-vs-rest do."
)


class _Needs(NamedTuple):
    """What in a model depends on the labels, and what on their order, in words."""

    labels: list[str]
    order: list[str]


def read_classes(classes: Iterable[Hashable] | None) -> list[Hashable] | None:
    """Check the adapter's ``classes``."""
    if classes is None:
        return None
    if isinstance(classes, str | set | Mapping) or not np.iterable(classes):
        raise TypeError(f"classes must be a list of y's labels; got {classes!r}.")
    listed = plain_index(list(classes))
    if listed.has_duplicates or len(listed) < 2:
        raise ValueError(
            f"classes must list two or more labels, each once; got {listing(listed)}."
        )
    return listed.tolist()


def looks_recoded(y: object) -> bool:
    """Tell whether y has the type that scikit-learn's encoders give."""
    return isinstance(y, np.ndarray) and y.dtype.kind in "iu" and y.min() >= 0


def original_labels(
    codes: Array,
    *,
    model: type,
    options: Mapping[str, object],
    classes: list[Hashable] | None,
) -> list[Hashable] | None:
    """Give the label of each distinct value of a y that may have been recoded.

    None means that they are not known, and the values must serve. If the fit depends on
    them, this then warns or refuses.
    """
    values = codes.tolist()
    needs = _needs(model, options, n_classes=len(values))
    ordered = _listed_order(options) if classes is None else classes
    known = _labels_of_priors(options) if ordered is None else ordered
    if known is None:
        if values[0] == 0:  # else another fold, which has every class, will say so
            _guess(needs.labels + needs.order, values, _labels_named(options))
        return None
    if ordered is None and values[0] == 0:
        _guess(needs.order, values, named=[])

    by_code = sorted(known)  # type: ignore[type-var]
    can_be_labels = set(values) <= set(known)
    if can_be_labels and values[-1] >= len(known):
        return values
    # Without the last code, there is no telling that y had as many classes as are known.
    if values[-1] == len(known) - 1:
        decoded = [by_code[code] for code in values]
        if decoded == values or not can_be_labels:
            return decoded
    needs_more_than_codes = needs.labels or (needs.order and ordered != by_code)
    if needs_more_than_codes or values[-1] >= len(known):
        raise ValueError(
            f"{_RECODED} It holds {listing(values)}, which cannot be matched with the "
            f"classes {listing(known)}. List just the classes that y has, and use folds "
            "that each have them all. In one-vs-rest and one-vs-one, each fit's classes "
            "are 0 and 1."
        )
    return None


def _guess(dependants: list[str], values: list[int], named: list[Hashable]) -> None:
    """Warn that the codes are taken for labels; refuse if an option shows they are not."""
    if not dependants:
        return
    cause = (
        f"{_RECODED} So {' and '.join(dependants)} cannot be matched with the labels"
    )
    remedy = (
        "List y's own labels, in their order, as in Classifier(..., classes=['mild', "
        f"'severe']); or classes={values} if these are they."
    )
    if any(label not in values for label in named):
        raise ValueError(f"{cause}. {remedy}")
    _warn(f"{cause}, and the codes are used, which follow their sorted order. {remedy}")


def _needs(model: type, options: Mapping[str, object], *, n_classes: int) -> _Needs:
    def is_given(name: str) -> bool:
        return options.get(name) is not None

    needs = _Needs(labels=[], order=[])
    for name in BY_CLASS:
        if isinstance(options.get(name), Mapping | pd.Series | pd.DataFrame):
            needs.labels.append(name)
        elif is_given(name) and not isinstance(options[name], str):
            needs.order.append(name)
    needs.labels.extend(filter(is_given, ["reference", "order"]))

    is_ordinal = "order" in inspect.signature(model).parameters
    is_symmetric = n_classes == 2 and not is_given("link")
    if is_ordinal and not is_symmetric:
        needs.order.append("the order of the grades")
    if is_given("offset") and not is_given("reference"):
        needs.order.append("the sign of the offset")
    return needs


def _listed_order(options: Mapping[str, object]) -> list[Hashable] | None:
    order = options.get("order")
    is_list = isinstance(order, Sequence | np.ndarray | pd.Index | pd.Series)
    return pd.Index(order).tolist() if is_list and not isinstance(order, str) else None


def _table_by_class(given: object) -> pd.DataFrame | None:
    """Give priors or counts that are labelled as a frame, with a column for each class."""
    if isinstance(given, pd.DataFrame):
        if "estimate" not in given:
            return given
        given = given["estimate"]  # as estimate_priors gives it
    if isinstance(given, Mapping | pd.Series):
        return pd.DataFrame([dict(given)])
    return None


def _labels_of_priors(options: Mapping[str, object]) -> list[Hashable] | None:
    """Give the labels, if the priors leave none out. Counts never may."""
    if (counts := _table_by_class(options.get("prior_counts"))) is not None:
        return counts.columns.tolist()
    if (priors := _table_by_class(options.get("priors"))) is not None:
        totals = priors.sum(axis=1, numeric_only=True)
        if ((totals - 1).abs() <= _SUM_TOLERANCE).all():
            return priors.columns.tolist()
    return None


def _labels_named(options: Mapping[str, object]) -> list[Hashable]:
    """List the labels that the priors and the reference name."""
    priors = _table_by_class(options.get("priors"))
    named = [] if priors is None else priors.columns.tolist()
    reference = options.get("reference")
    return named if reference is None else [*named, reference]
