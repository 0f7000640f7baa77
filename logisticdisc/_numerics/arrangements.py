"""Moments over all the ways to share out a matched set's classes among its rows.

One class is the base. Giving row j class c instead multiplies an arrangement's weight
by ``exp(odds[c, j])``, and adds ``x[j]`` to part c of its statistic T. The log of the
total weight is the conditional likelihood's denominator, and the cumulants of T are
its derivatives. `OneCase` and `ManyCases` give them for a batch of sets at once.
"""

import itertools
from functools import cached_property

import numpy as np

from logisticdisc._numerics.blocks import cross
from logisticdisc._typing import Array

_IMPOSSIBLE = -1e200  # a log weight; unlike -inf, it can be subtracted from itself


class OneCase:
    """Sets in which one row stands apart from the base class: a softmax.

    Parameters
    ----------
    x : array, shape (p, rows)
        The sets' rows, one set after another, less the set's one case.
    odds : array, shape (1, rows)
        Their log odds, which are 0 at the case.
    observed : array of bool, shape (1, rows)
        Marks the cases.
    sizes : array
        The number of rows in each set.

    Attributes
    ----------
    value : float
        The log probability of the observed arrangements.
    score : array
        The observed T less its mean, summed over the sets.
    """

    def __init__(self, x: Array, odds: Array, observed: Array, sizes: Array) -> None:
        self._x, self._sizes, self._starts = x, sizes, np.cumsum(sizes) - sizes
        self._alike = sizes.min() == sizes.max()
        odds, top = odds[0], np.zeros(1)
        if not odds.max() < 300:
            top = np.maximum.reduceat(odds, self._starts)
            odds = odds - np.repeat(top, sizes)
        shares = np.exp(odds)
        rest = self._sums(shares * ~observed[0]) + np.expm1(-top)
        self.value = -float(top.sum() + np.log1p(rest).sum())
        shares /= np.repeat(1 + rest, sizes)
        self._shares, self._weighted = shares, x * shares
        self._means = self._sums(self._weighted)
        self.score = -self._means.sum(axis=1)

    def _sums(self, values: Array) -> Array:
        if not self._alike:
            return np.add.reduceat(values, self._starts, axis=-1)
        size = self._sizes[0]  # a product is several times as fast as a short sum
        sums = values.reshape(-1, size) @ np.ones(size)
        return sums.reshape(*values.shape[:-1], len(self._sizes))

    def probabilities(self) -> Array:
        """Give each row's probability of being its set's case, shape (1, rows)."""
        return self._shares[None]

    def covariance(self) -> Array:
        """Sum the covariance of T over the sets."""
        return cross(self._weighted, self._x) - self._means @ self._means.T

    def skewness(self, metric: Array) -> Array:
        """Sum ``E[(d' metric d) d]`` over the sets, where d is T less its mean."""
        centred = self._x - np.repeat(self._means, self._sizes, axis=1)
        lengths = np.einsum("pm,pm->m", metric @ centred, centred)
        return centred @ (self._shares * lengths)


class ManyCases:
    """Sets with any numbers of cases, of q kinds: a recursion over their rows.

    After j rows, a state is the number of cases of each kind among them. It holds the
    log of its total weight, which cannot overflow, and its mean of T. Read backwards
    from the set's own counts, the states are a Markov chain that draws an arrangement.
    The covariance of T is then a sum over the chain's steps in which nothing cancels.

    The parameters and attributes are those of `OneCase`, except that ``odds`` and
    ``observed`` have q rows, and x may have any origin in each set.
    """

    def __init__(self, x: Array, odds: Array, observed: Array, sizes: Array) -> None:
        q, p, sets = len(odds), len(x), len(sizes)
        starts, places = np.cumsum(sizes) - sizes, np.arange(sizes.max())[:, None]
        # Shorter sets are padded with rows that can only be of the base class.
        self._real = places < sizes
        rows = np.where(self._real, starts + places, 0)
        padded = np.where(self._real, odds[:, rows], _IMPOSSIBLE)
        counts = np.add.reduceat(observed, starts, axis=1, dtype=int)
        shape = counts.max(axis=1) + 1
        self._strides = [int(shape[kind + 1 :].prod()) for kind in range(q)]
        self._ends = np.ravel_multi_index(counts, shape), np.arange(sets)
        barred = np.where(np.indices(shape).reshape(q, -1, 1), 0.0, _IMPOSSIBLE)
        states = barred.shape[1]
        logs = np.full((states, sets), _IMPOSSIBLE)
        logs[0], means = 0.0, np.zeros((q * p, states, sets))
        # Row j's chance of each class, and how much more T then is than with the base.
        self._chances = np.empty((len(rows), q + 1, states, sets))
        self._jumps = np.zeros((len(rows), q, q * p, states, sets))
        for j, (chances, jumps) in enumerate(
            zip(self._chances, self._jumps, strict=True)
        ):
            chances[0], chances[1:] = logs, barred + padded[:, j, None]
            for kind, stride in enumerate(self._strides):
                chances[kind + 1, stride:] += logs[:-stride]
                jump = jumps[kind, :, stride:]
                np.subtract(means[:, :-stride], means[:, stride:], out=jump)
                jump[kind * p : (kind + 1) * p] += x[:, None, rows[j]]
            top = chances.max(axis=0)
            np.exp(chances - top, out=chances)
            total = chances.sum(axis=0)
            chances /= total
            logs = top + np.log(total)
            means += np.einsum("cgs,cpgs->pgs", chances[1:], jumps)
        own = np.add.reduceat((odds * observed).sum(axis=0), starts)
        self.value = float((own - logs[self._ends]).sum())
        self.score = (observed @ x.T).ravel() - means[:, *self._ends].sum(axis=1)

    def _back(self, flows: Array) -> Array:
        """Send what leaves each state by each class to the state one row earlier."""
        total = flows[0].copy()
        for flow, stride in zip(flows[1:], self._strides, strict=True):
            total[..., :-stride, :] += flow[..., stride:, :]
        return total

    @cached_property
    def _visits(self) -> Array:
        """The probability that the chain is in each state after each row."""
        visits = np.zeros_like(self._chances[:, 0])
        visits[-1][self._ends] = 1.0
        for j in range(len(visits) - 1, 0, -1):
            visits[j - 1] = self._back(self._chances[j] * visits[j])
        return visits

    def probabilities(self) -> Array:
        """Give each row's probability of each kind of case, shape (q, rows)."""
        padded = np.einsum("jcgs,jgs->csj", self._chances[:, 1:], self._visits)
        return padded[:, self._real.T]

    def covariance(self) -> Array:
        """Sum the covariance of T over the sets."""
        _, q, size, *_ = self._jumps.shape
        total = np.zeros((size, size))
        for step in zip(self._visits, self._chances, self._jumps, strict=True):
            visits, chances, jumps = step
            for low, high in itertools.combinations(range(q + 1), 2):
                gap = jumps[high - 1] - jumps[low - 1] if low else jumps[high - 1]
                gap = gap * np.sqrt(visits * chances[low] * chances[high])
                gap = gap.reshape(size, -1)
                total += gap @ gap.T
        return total

    def _deviations(self, j: int) -> Array:
        """Give the change in the expected T on learning row j's class."""
        jumps = self._jumps[j]
        mean = np.einsum("cgs,cpgs->pgs", self._chances[j, 1:], jumps)
        return np.concatenate([-mean[None], jumps - mean])

    def skewness(self, metric: Array) -> Array:
        """Sum ``E[(d' metric d) d]`` over the sets, where d is T less its mean.

        d is a sum of the chain's steps, each of mean 0 given those before. So a step
        meets only its own square, the squares of later steps, and twice its product
        with the earlier ones.
        """

        def measured(deviations: Array) -> Array:
            flat = deviations.reshape(len(deviations), len(metric), -1)
            return (metric @ flat).reshape(deviations.shape)

        total, later = np.zeros(len(metric)), np.zeros_like(self._visits[0])
        for j, chances in enumerate(self._chances):
            deviations = self._deviations(j)
            squares = np.einsum("cpgs,cpgs->cgs", measured(deviations), deviations)
            squares[0] += later
            for kind, stride in enumerate(self._strides):
                squares[kind + 1, stride:] += later[:-stride]
            squares *= chances
            later = squares.sum(axis=0)
            total += np.einsum("cgs,cpgs->p", squares * self._visits[j], deviations)
        earlier = np.zeros_like(self._jumps[0, 0])  # times the chance of the visit
        for j in reversed(range(len(self._chances))):
            chances, deviations = self._chances[j], self._deviations(j)
            products = np.einsum("cpgs,pgs->cgs", measured(deviations), earlier)
            total += 2 * np.einsum("cgs,cpgs->p", products * chances, deviations)
            earlier = self._back(
                chances[:, None] * (earlier + self._visits[j] * deviations)
            )
        return total
