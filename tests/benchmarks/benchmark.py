"""What a benchmark is, and how a file lists one for the race."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Unit(NamedTuple):
    """A simpler call, in multiples of whose time a benchmark with no peer is counted."""

    name: str
    call: Callable


@dataclass(kw_only=True)
class Benchmark:
    """A call of ours on simulated data, and what it is compared with.

    Attributes
    ----------
    ours : callable
        What is timed. It takes no arguments, and gives the answer as an array.
    peers : dict
        Python packages' calls, by name. Each takes a tolerance, and gives the same answer,
        in our order and with our signs.
    r_peers : list of str
        The names of R's calls, as ``race.R`` has them.
    y, x : array
        The data that R is sent.
    unit, check : Unit and callable
        In place of peers: the unit of time, and a function from our answer to its error.
    memory_limit : float
        The most that our call may hold at its peak, in MB.
    """

    ours: Callable
    peers: dict[str, Callable] = field(default_factory=dict)
    r_peers: list[str] = field(default_factory=list)
    y: np.ndarray | None = None
    x: np.ndarray | None = None
    unit: Unit | None = None
    check: Callable | None = None
    memory_limit: float = np.inf


@dataclass(frozen=True)
class Entry:
    """An item of a file's ``BENCHMARKS``. No data are simulated until it is run.

    Attributes
    ----------
    make : callable
        Gives the `Benchmark` for a number of rows.
    rows : int
        The usual number.
    target : float
        The least ratio of the fastest peer's time to ours; or with no peer, the most
        units that ours may take.
    """

    make: Callable[[int], Benchmark]
    rows: int
    target: float


def params_with_errors(results):
    """Give the estimates. Our time also includes computing their standard errors."""
    assert results.converged and results.bse is not None
    return results.params
