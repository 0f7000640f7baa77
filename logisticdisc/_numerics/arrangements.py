"""Moments over all the ways to share out a matched set's classes among its rows.

One class is the base, and a row of any other class is a case, of one of q kinds. An
arrangement gives each row j a class c(j), and keeps the set's count of every class. It
has the weight w and the sufficient statistic T, which has one part for each kind::

    w = exp(sum over the cases j of log_odds[c(j), j])
    T[c] = sum of x[j] over the cases j of kind c

The set's conditional log-likelihood is ``log w(observed) - log sum w``, where the sum
is over all arrangements. If an arrangement is drawn with probability proportional to w,
the score is ``T(observed) - E[T]``, the information is ``Var(T)``, and the derivative
of the information is the third cumulant of T. There are too many arrangements to list,
so `OneCase` and `ManyCases` give these moments directly, for a batch of sets at once.
"""

import itertools
from functools import cached_property

import numpy as np

from logisticdisc._numerics.matrices import cross
from logisticdisc._typing import Array

_IMPOSSIBLE = -1e200  # the log of 0; unlike -inf, it can be subtracted from itself
_MAX_SAFE_EXPONENT = 300  # exp overflows at 709, and its sums need room too


class OneCase:
    """Sets with one case, for which the arrangements are the rows.

    Row j is the case with probability ``exp(log_odds[j]) / sum exp(log_odds)``.

    Parameters
    ----------
    x : array, shape (p, rows)
        The sets' rows, one set after another, each minus the row of its set's case.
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
        The observed T minus its mean, summed over the sets.
    """

    def __init__(self, x: Array, odds: Array, observed: Array, sizes: Array) -> None:
        self._x = x
        self._sizes = sizes
        self._starts = np.cumsum(sizes) - sizes
        self._has_equal_sizes = sizes.min() == sizes.max()

        log_odds = odds[0]
        if log_odds.max() < _MAX_SAFE_EXPONENT:
            shift = np.zeros(1)
        else:
            shift = np.maximum.reduceat(log_odds, self._starts)
            log_odds = log_odds - np.repeat(shift, sizes)
        probabilities = np.exp(log_odds)
        # The case's own term is exp(-shift). Keeping the denominator as 1 + excess
        # preserves the digits of a probability that is close to 1.
        excess = self._sum_by_set(probabilities * ~observed[0]) + np.expm1(-shift)
        probabilities /= np.repeat(1 + excess, sizes)

        self._probabilities = probabilities
        self._weighted_x = x * probabilities
        self._means = self._sum_by_set(self._weighted_x)
        self.value = -float(shift.sum() + np.log1p(excess).sum())
        self.score = -self._means.sum(axis=1)  # the observed T is 0

    def _sum_by_set(self, values: Array) -> Array:
        """Sum the last axis, which runs over the rows, within each set."""
        if not self._has_equal_sizes:
            return np.add.reduceat(values, self._starts, axis=-1)
        # A matrix product is several times as fast as many short sums.
        size = self._sizes[0]
        sums = values.reshape(-1, size) @ np.ones(size)
        return sums.reshape(*values.shape[:-1], len(self._sizes))

    def probabilities(self) -> Array:
        """Give each row's probability of being its set's case, shape (1, rows)."""
        return self._probabilities[None]

    def covariance(self) -> Array:
        """Sum ``Var(T) = E[T T'] - E[T] E[T]'`` over the sets."""
        return cross(self._weighted_x, self._x) - self._means @ self._means.T

    def skewness(self, metric: Array) -> Array:
        """Sum ``E[(d' metric d) d]`` over the sets, where ``d = T - E[T]``."""
        deviations = self._x - np.repeat(self._means, self._sizes, axis=1)
        squared_lengths = np.einsum("pj,pj->j", metric @ deviations, deviations)
        return deviations @ (self._probabilities * squared_lengths)


class ManyCases:
    """Sets with any numbers of cases, of q kinds, by a recursion over their rows.

    A state m counts the cases of each kind among the first j rows. Its total weight is::

        W_j(m) = W_{j-1}(m) + sum_c W_{j-1}(m - one case of kind c) exp(log_odds[c, j])

    and the likelihood's denominator is W at the last row and the set's own counts. Only
    ``log W`` is held, so nothing overflows. Each term's share of that sum is the
    probability of row j's class, given the state. So, read backwards from the last row,
    the states are a Markov chain that draws an arrangement. The moments of T are sums
    over the chain's steps, and in the covariance nothing cancels.

    The parameters and attributes are those of `OneCase`, except that ``odds`` and
    ``observed`` have q rows, and x may have any origin in each set.

    In the subscripts of `numpy.einsum`, j is a row, c a class, p an element of T, m a
    state and s a set.
    """

    def __init__(self, x: Array, odds: Array, observed: Array, sizes: Array) -> None:
        n_kinds = len(odds)
        starts = np.cumsum(sizes) - sizes

        # Lay the sets side by side. Shorter ones are padded with rows that can only be
        # of the base class.
        position_in_set = np.arange(sizes.max())[:, None]
        self._is_real_row = position_in_set < sizes
        rows = np.where(self._is_real_row, starts + position_in_set, 0)
        padded_odds = np.where(self._is_real_row, odds[:, rows], _IMPOSSIBLE)

        # The states form a grid with an axis for each kind. In the flattened grid, one
        # more case of a kind is a move by that kind's stride.
        counts = np.add.reduceat(observed, starts, axis=1, dtype=int)
        grid = counts.max(axis=1) + 1
        self._strides = [int(grid[kind + 1 :].prod()) for kind in range(n_kinds)]
        self._final_states = np.ravel_multi_index(counts, grid), np.arange(len(sizes))

        log_weights, means = self._run_recursion(x, padded_odds, rows, grid)
        observed_log_weights = np.add.reduceat((odds * observed).sum(axis=0), starts)
        observed_statistic = (observed @ x.T).ravel()
        expected_statistic = means[:, *self._final_states].sum(axis=1)
        self.value = float(
            (observed_log_weights - log_weights[self._final_states]).sum()
        )
        self.score = observed_statistic - expected_statistic

    def _run_recursion(
        self, x: Array, log_odds: Array, rows: Array, grid: Array
    ) -> tuple[Array, Array]:
        """Give ``log W`` and ``E[T]`` of each state after the last row.

        It also records, for each row j and each state after it:

        - ``_transitions[j]``, the probability of each class for row j, the base first;
        - ``_jumps[j]``, how much greater ``E[T]`` is if row j is a case of each kind
          than if it is of the base class.
        """
        n_kinds = len(log_odds)
        n_columns = len(x)
        n_rows, n_sets = rows.shape
        n_states = int(grid.prod())
        # Row j cannot be of a kind of which the state has no case.
        has_kind = np.indices(grid.tolist()).reshape(n_kinds, n_states, 1) > 0
        log_allowed = np.where(has_kind, 0.0, _IMPOSSIBLE)

        log_weights = np.full((n_states, n_sets), _IMPOSSIBLE)
        log_weights[0] = 0.0  # before any row, there is no case
        means = np.zeros((n_kinds * n_columns, n_states, n_sets))
        self._transitions = np.empty((n_rows, n_kinds + 1, n_states, n_sets))
        self._jumps = np.zeros((n_rows, n_kinds, *means.shape))

        for j in range(n_rows):
            # The logs of the recursion's terms, which become probabilities in place.
            terms = self._transitions[j]
            jumps = self._jumps[j]
            terms[0] = log_weights
            terms[1:] = log_allowed + log_odds[:, j, None]
            for kind, stride in enumerate(self._strides):
                terms[kind + 1, stride:] += log_weights[:-stride]
                jump = jumps[kind, :, stride:]
                np.subtract(means[:, :-stride], means[:, stride:], out=jump)
                jump[kind * n_columns : (kind + 1) * n_columns] += x[:, None, rows[j]]
            largest = terms.max(axis=0)
            np.exp(terms - largest, out=terms)
            total = terms.sum(axis=0)
            terms /= total
            log_weights = largest + np.log(total)
            means += np.einsum("cms,cpms->pms", terms[1:], jumps)
        return log_weights, means

    def _step_back(self, flows: Array) -> Array:
        """Send what leaves each state by each class to the state one row earlier."""
        total = flows[0].copy()
        for flow, stride in zip(flows[1:], self._strides, strict=True):
            total[..., :-stride, :] += flow[..., stride:, :]
        return total

    @cached_property
    def _visits(self) -> Array:
        """The probability that the chain is in each state after each row."""
        visits = np.zeros_like(self._transitions[:, 0])
        visits[-1][self._final_states] = 1.0
        for j in range(len(visits) - 1, 0, -1):
            visits[j - 1] = self._step_back(self._transitions[j] * visits[j])
        return visits

    def probabilities(self) -> Array:
        """Give each row's probability of each kind of case, shape (q, rows)."""
        padded = np.einsum("jcms,jms->csj", self._transitions[:, 1:], self._visits)
        return padded[:, self._is_real_row.T]

    def covariance(self) -> Array:
        """Sum ``Var(T)`` over the sets.

        A step that has the jump ``J_c`` with probability ``P_c`` adds
        ``P_a P_b (J_b - J_a) (J_b - J_a)'`` for each pair of classes a < b. The base
        class has no jump.
        """
        n_classes = self._transitions.shape[1]
        size = self._jumps.shape[2]
        total = np.zeros((size, size))
        steps = zip(self._visits, self._transitions, self._jumps, strict=True)
        for visits, transitions, jumps in steps:
            for a, b in itertools.combinations(range(n_classes), 2):
                difference = jumps[b - 1] if a == 0 else jumps[b - 1] - jumps[a - 1]
                probability = visits * transitions[a] * transitions[b]
                weighted = (difference * np.sqrt(probability)).reshape(size, -1)
                total += weighted @ weighted.T
        return total

    def _increments(self, j: int) -> Array:
        """Give the change in ``E[T]`` on learning that row j is of each class."""
        jumps = self._jumps[j]
        mean_jump = np.einsum("cms,cpms->pms", self._transitions[j, 1:], jumps)
        return np.concatenate([-mean_jump[None], jumps - mean_jump])

    def skewness(self, metric: Array) -> Array:
        """Sum ``E[(d' M d) d]`` over the sets, where ``d = T - E[T]`` and M is ``metric``.

        d is the sum of the increments ``e_j``. The chain runs from the last row to the
        first, so ``e_j`` has mean 0 given every ``e_i`` with i > j. The only terms that
        remain are::

            sum_j E[(sum_{i <= j} e_i' M e_i) e_j] + 2 sum_j E[(e_j' M sum_{i > j} e_i) e_j]
        """

        def times_metric(increments: Array) -> Array:
            flat = increments.reshape(len(increments), len(metric), -1)
            return (metric @ flat).reshape(increments.shape)

        total = np.zeros(len(metric))

        # The expected sum of e_i' M e_i over the rows before j, given the state.
        squares_before = np.zeros_like(self._visits[0])
        for j, transitions in enumerate(self._transitions):
            increments = self._increments(j)
            squares = np.einsum("cpms,cpms->cms", times_metric(increments), increments)
            squares[0] += squares_before
            for kind, stride in enumerate(self._strides):
                squares[kind + 1, stride:] += squares_before[:-stride]
            squares *= transitions
            squares_before = squares.sum(axis=0)
            total += np.einsum("cms,cpms->p", squares * self._visits[j], increments)

        # The expected sum of e_i over the rows after j, times the state's probability.
        sum_after = np.zeros_like(self._jumps[0, 0])
        for j in reversed(range(len(self._transitions))):
            transitions = self._transitions[j]
            increments = self._increments(j)
            products = np.einsum("cpms,pms->cms", times_metric(increments), sum_after)
            total += 2 * np.einsum("cms,cpms->p", products * transitions, increments)
            sum_after = self._step_back(
                transitions[:, None] * (sum_after + self._visits[j] * increments)
            )
        return total
