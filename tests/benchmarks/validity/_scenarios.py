"""What a topic is made of, and how topics are found."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
SIZES = (25, 50, 500)  # rows a class
ALPHA = 0.05


@dataclass(frozen=True)
class Outcome:
    """One replicate's intervals or tests.

    `events` are 1 where covered or rejected, and NaN if not given. `values` are what
    decided them: the limits less the truth, or the p-values.
    """

    kind: str
    events: np.ndarray
    values: np.ndarray


def covers(limits, truth):
    """Say which 95% intervals hold the truth. The last axis of limits is (lower, upper)."""
    lower, upper = np.asarray(limits, float).reshape(-1, 2).T
    truth = np.ravel(np.asarray(truth, float))
    held = (lower <= truth) & (truth <= upper)
    events = np.where(np.isnan(lower) | np.isnan(upper), np.nan, held)
    return Outcome("covers", events, np.append(lower - truth, upper - truth))


def rejects(pvalues):
    """Say which tests of true hypotheses reject at 5%."""
    pvalues = np.ravel(np.asarray(pvalues, float))
    events = np.where(np.isnan(pvalues), np.nan, pvalues < ALPHA)
    return Outcome("rejects", events, pvalues)


@dataclass(frozen=True)
class Scenario:
    """A study that is drawn and fitted many times."""

    title: str
    study: Callable[[np.random.Generator, int], Mapping[str, Callable[[], Outcome]]]
    replicates: Mapping[int, int]
    known: Mapping[str, str]


def scenario(title, *, replicates=1000, known=None):
    """Mark a function of (rng, rows a class) that returns {name: call giving an Outcome}.

    `replicates` is the number at 50 rows a class; there are half as many at 500, and a
    quarter at 25, which is not judged. `known` maps each outcome that breaks the rule to
    the reason, which is printed under the table.
    """
    numbers = dict(
        zip(SIZES, (replicates // 4, replicates, replicates // 2), strict=True)
    )
    return lambda study: Scenario(title, study, numbers, known or {})


def topics():
    return sorted(
        path.stem
        for path in FOLDER.glob("*.py")
        if not path.stem.startswith(("_", "test_"))
    )


def module_of(topic):
    return importlib.import_module(f"{__package__}.{topic}")


def scenarios_of(topic):
    """Return a topic's scenarios, in the order in which they are written."""
    found = []
    for value in vars(module_of(topic)).values():
        members = value if isinstance(value, list) else [value]
        found += [member for member in members if isinstance(member, Scenario)]
    if len({member.title for member in found}) < len(found):
        raise ValueError(f"Two scenarios of {topic} have the same title.")
    return found
