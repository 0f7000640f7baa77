"""Anderson's constrained likelihood for separate samples, in any family and strata.

With ``n_hs`` rows drawn from class s in stratum h, the estimate is the stationary point,
in the parameters t and the Lagrange multipliers lam, of

    sum_i log p_{y_i}(x_i; t) - sum_i log sum_s lam_{h(i),s} p_s(x_i; t) + sum_hs T_hs.

With known priors ``T = lam pi``. With counts N, of a first phase or of a survey,
``T = -(N - n) log |1 - lam|``, and lam is the sampling fraction (Scott and Wild, 1997).
A constant makes the value at the starting multipliers that of the rows as sampled.
With several strata a multiplier can be negative: only each row's sum must be positive.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.constraints import Subspace, maximise_within
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.matrices import invert
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping, with_prior
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.objectives.likelihood import Likelihood, score_statistic
from logisticdisc._typing import Array

_WHOLE = 1e-9  # stands for 1 - lam in a cell that was sampled whole


@dataclass(frozen=True)
class SaddlePoint(Optimum):
    """An optimum whose covariance is Aitchison and Silvey's.

    Attributes
    ----------
    rates : array, shape (strata, k)
        The multipliers.
    held : array
        The covariance with them held fixed.
    response : array, shape (strata, k, P)
        How the estimate moves with the score of each multiplier.
    by_log_counts : array, shape (strata * k, P)
        How it moves with the log of each count N, if there are counts.
    """

    rates: Array
    held: Array
    response: Array
    by_log_counts: Array | None

    @property
    def uncorrected(self) -> Array:
        """The covariance with the multipliers held fixed."""
        return self.held

    @property
    def multipliers(self) -> Array:
        """The Lagrange multipliers."""
        return self.rates


class _Joint(NamedTuple):
    """The function of t, with its derivatives by lam, which are block diagonal."""

    held: Evaluation
    score: Array  # (strata, k)
    hessian: Array  # (strata, k, k)
    mixed: Array  # (strata, k, P), negated


@dataclass(frozen=True)
class SaddleLikelihood(Likelihood):
    """The function above. Called as a likelihood, it holds ``rates``, or lam, fixed.

    Attributes
    ----------
    totals, population : array, shape (strata, k)
        The n; and the priors, or the N if ``counted``.
    """

    totals: Array
    population: Array
    counted: bool
    rates: Array

    is_plain = False

    @property
    def width(self) -> int:
        """How many numbers a pass holds for each row."""
        return self.family.size * (self.family.k if len(self.totals) > 1 else 2)

    def at(self, optimum: Optimum) -> "SaddleLikelihood":
        """Give the likelihood with the multipliers at their estimates."""
        rates = optimum.multipliers
        return self if rates is None else replace(self, rates=rates)

    def on_block(self, theta: Array) -> Callable[[Block], Evaluation]:
        """Give the function from a block to its part of the first two sums."""
        return partial(_evaluate, self.family, theta, self.rates)

    def unpenalised(self, theta: Array) -> Evaluation:
        """Make one pass over the rows."""
        found = super().unpenalised(theta)
        return found._replace(value=found.value + self._constant)

    @cached_property
    def _constant(self) -> float:
        totals, rates = self.totals, self.rates
        first = sampling_rates(totals, self.population)
        constant = totals[totals > 0] @ np.log(first[totals > 0])
        if not self.counted:
            return float(constant + np.sum((rates - first) * self.population))
        left = self.population - totals
        rises = (first - rates)[left != 0] / (1 - first[left != 0])
        return float(constant - left[left != 0] @ np.log1p(rises))

    @property
    def _gaps(self) -> Array:
        return np.where(self.population == self.totals, _WHOLE, 1 - self.rates)

    @property
    def _oversampled(self) -> bool:
        """Whether some cell has more rows than were counted, as after a small survey."""
        return self.counted and bool((self.population < self.totals).any())

    def _allows(self, rates: Array) -> bool:
        same_side = (1 - rates) * (self.population - self.totals) >= 0
        inside = (rates > 0) | (len(rates) > 1)
        return bool((inside & (same_side | (not self.counted))).all())

    def _joint(self, theta: Array) -> _Joint:
        func = partial(_by_multipliers, self.family, theta, self.rates)
        sums, hessian, mixed = self.rows.reduce(func, width=self.width)
        return _Joint(self(theta), *self._with_population(sums, hessian), mixed)

    def _with_population(self, sums: Array, hessian: Array) -> tuple[Array, Array]:
        """Add the part of T to the rows' derivatives by lam."""
        if not self.counted:
            return self.population - sums, hessian
        left = self.population - self.totals
        first = np.where(left == 0, sums, left / self._gaps)
        hessian = hessian + (first / self._gaps)[..., None] * np.eye(self.family.k)
        return first - sums, hessian

    def _restarted(self) -> "SaddleLikelihood":
        return replace(self, rates=sampling_rates(self.totals, self.population))

    def _minimised(self, theta: Array) -> "SaddleLikelihood | None":
        """Minimise over lam, which is convex in each stratum if no N is below its n.

        Newton's step over 1 plus its length keeps a sum of logs in their domain.
        """
        here, moves = self, self.population != self.totals
        unit = min(self.stats.least_weight, 1.0)
        for iteration in range(200):
            func = partial(_ratio_sums, self.family, theta, here.rates)
            score, hessian = here._with_population(*self.rows.reduce(func))
            if not (np.isfinite(hessian).all() and here._allows(here.rates)):
                if iteration == 0 and (self.rates <= 0).any():
                    here = self._restarted()
                    continue
                return None
            try:
                rise = -np.linalg.solve(hessian, score[..., None])[..., 0] * moves
            except np.linalg.LinAlgError:
                return None
            lengths = np.sqrt(np.abs(rise * score).sum(axis=1, keepdims=True) / unit)
            rates = here.rates + rise / np.where(lengths > 0.25, 1 + lengths, 1.0)
            here = replace(here, rates=rates)
            if lengths.max() < 1e-4:
                return here
        return None

    def _profiled(
        self, theta: Array, subspace: Subspace | None
    ) -> tuple["SaddleLikelihood", Array]:
        """Maximise over t the minimum over lam, which is the profile likelihood."""
        last = [self]

        def profile(point: Array) -> Evaluation:
            there = last[0]._minimised(point)
            if there is None:
                return Evaluation(-np.inf, 0 * point, np.eye(len(point)))
            last[0], (held, _, hessian, mixed) = there, there._joint(point)
            extra = np.tensordot(
                mixed, np.linalg.solve(hessian, mixed), ((0, 1), (0, 1))
            )
            return held._replace(information=np.asarray(held.information) + extra)

        theta = maximise_within(profile, theta, subspace, Stopping(tol=1e-3)).theta
        return last[0]._minimised(theta) or self, theta

    def _approaches(
        self, theta: Array, subspace: Subspace | None
    ) -> Iterator[tuple["SaddleLikelihood", Array]]:
        """Give points, each nearer than the last, from which to step on t and lam.

        Known priors have no profile where some stratum's risks all lie to one side of
        them, so ever larger counts stand in for them.
        """
        if len(self.totals) == 1 or self._oversampled:
            yield self, theta
        elif self.counted:
            yield self._profiled(theta, subspace)
        else:
            least = (self.totals / self.population).max(axis=1, keepdims=True)
            for times in (10, 1e2, 1e3, 1e5):
                sizes = times * least
                large = replace(self, population=sizes * self.population, counted=True)
                there, theta = large._restarted()._profiled(theta, subspace)
                yield replace(self, rates=there.rates * sizes), theta

    def maximise(
        self, start: Array, subspace: Subspace | None, stop: Stopping
    ) -> Optimum:
        """Fit t with lam held, and then take Newton's steps on both."""
        here = self if (self.rates > 0).all() else self._restarted()
        # With lam held at 0, an empty cell's own parameters would have no information.
        weak = np.diag(0.01 / self.scale**2)
        held = here if self.totals.all() else with_prior(here, start, weak)
        first = maximise_within(held, start, subspace, stop)
        if not first.converged:
            return first
        with np.errstate(all="ignore"):
            for near, theta in here._approaches(first.theta, subspace):
                if found := near._stationary(theta, subspace, stop):
                    return replace(
                        found, iterations=first.iterations + found.iterations
                    )
        return replace(first, converged=False)

    def _stationary(
        self, theta: Array, subspace: Subspace | None, stop: Stopping
    ) -> SaddlePoint | None:
        here, joint, previous = self, self._joint(theta), np.inf
        for iteration in range(stop.maxiter + 1):
            try:
                covariance, response, step, rise = _newton(joint, subspace)
            except np.linalg.LinAlgError:
                break
            decrement = abs(step @ joint.held.score) + np.abs(rise * joint.score).sum()
            at_rounding = previous / 2 <= decrement <= 1e-12 * abs(joint.held.value)
            if at_rounding or decrement <= stop.tol**2:
                found = here._point(theta, joint, covariance, response, subspace)
                return replace(found, decrement=decrement, iterations=iteration)
            moved = here._search(theta, joint, step, rise, subspace)
            if moved is None:
                break
            (here, theta, joint), previous = moved, decrement
        return None

    def _search(
        self,
        theta: Array,
        joint: _Joint,
        step: Array,
        rise: Array,
        within: Subspace | None,
    ) -> tuple["SaddleLikelihood", Array, _Joint] | None:
        """Shorten a step until it lowers the maximum over t, or else the scores."""
        convex = len(self.totals) == 1 and not self._oversampled
        maximises = convex or self._oversampled
        size, value = _score_size(joint, within), joint.held.value
        rise = rise * (self.population != self.totals) if self.counted else rise
        for length in 0.5 ** np.arange(40 if maximises else 5):
            if not self._allows(rates := self.rates + length * rise):
                continue
            there, point = replace(self, rates=rates), theta + length * step
            if maximises and self.totals.all() and (rates > 0).all():
                point = point if np.isfinite(there(point).value) else theta
                found = maximise_within(there, point, within, Stopping())
                point, gain = found.theta, 1e-4 * length * np.sum(rise * joint.score)
                too_high = convex and found.value > value + gain + 1e-13 * abs(value)
                if too_high or not found.converged:
                    continue
            trial = there._joint(point)
            if convex or (np.isfinite(trial.held.value) and size(trial) < size(joint)):
                return there, point, trial
        return None

    def _point(
        self,
        theta: Array,
        joint: _Joint,
        covariance: Array,
        response: Array,
        subspace: Subspace | None,
    ) -> SaddlePoint:
        free = _free_directions(len(theta), subspace)
        inverse = invert(free.T @ np.asarray(joint.held.information) @ free)
        usable = inverse is not None and self.totals.all()
        held = free @ np.asarray(inverse) @ free.T if usable else covariance
        by_counts = response * (self.population / self._gaps)[..., None]
        return SaddlePoint(
            *(theta, joint.held.value, joint.held.score, covariance, 0.0, 0, True),
            *(self.rates, held, response),
            by_counts.reshape(-1, len(theta)) if self.counted else None,
        )

    def row_scores(self, optimum: Optimum) -> Callable[[Block], Array]:
        """Give the function from a block to its rows' scores by t."""
        return partial(_row_scores, self.family, optimum.theta, self.at(optimum).rates)

    def influence(
        self, optimum: Optimum, corrected: bool = True
    ) -> Callable[[Block], Array]:
        """Give each case's influence, through the multipliers too if ``corrected``."""
        if not (corrected and isinstance(optimum, SaddlePoint)):
            return super().influence(optimum)
        family, scores = self.family, self.row_scores(optimum)

        def influence(block: Block) -> Array:
            ratios = _selection(family, optimum.theta, optimum.rates, block)[1]
            response = optimum.response[strata_of(block)]
            direct = scores(block) @ np.asarray(optimum.covariance)
            return direct - np.einsum("mk,mkp->mp", ratios, response)

        return influence

    def score_statistic(self, theta: Array) -> float:
        """Give the score statistic, allowing for the multipliers."""
        joint = self._joint(theta)
        if len(self.totals) == 1 and np.isnan(score_statistic(joint.held)):
            return np.nan
        try:
            return float(joint.held.score @ _newton(joint, None)[0] @ joint.held.score)
        except np.linalg.LinAlgError:
            return np.nan

    def reach(self, theta: Array, deviations: Array) -> tuple[float, float]:
        """Bound what the proof of a finite maximum needs, with room for the selection."""
        reach, ratio = super().reach(theta, deviations)
        return reach, 100 * ratio

    @property
    def certain(self) -> float:
        """A margin at which a row's class is as good as certain, as it was sampled."""
        return super().certain + float(np.ptp(np.log(self.rates[self.rates > 0])))

    def null_start(self) -> Array:
        """Give the parameters that fit the population with no slopes."""
        return self.family.start(self.population.sum(axis=0), self.stats, self.basis)


def sampling_rates(totals: Array, population: Array) -> Array:
    """Give the multipliers' start: each cell's total over its prior or its count."""
    return np.divide(
        totals, population, out=np.ones(totals.shape), where=population > 0
    )


def strata_of(block: Block) -> Array:
    """Give each row's stratum; they are all in one if the study has none."""
    return block.columns.get("strata", np.zeros(len(block.y), dtype=np.intp))


def _selection(
    family: Family, theta: Array, rates: Array, block: Block
) -> tuple[Array, Array, Array]:
    """Give each row's ``S = sum lam p``; ``p / S``; and ``lam p / S``, as sampled."""
    shares = np.exp(family.log_probabilities(theta, block.x, block.offset))
    own = rates[strata_of(block)]
    total = np.einsum("mk,mk->m", own, shares)
    ratios = shares / total[:, None]
    return total, ratios, own * ratios


def _evaluate(family: Family, theta: Array, rates: Array, block: Block) -> Evaluation:
    own, counts = family.evaluate(theta, block), block.counts()
    with np.errstate(all="ignore"):
        total, _, sampled = _selection(family, theta, rates, block)
        slopes = family.scores(theta, block.x, block.offset, sampled)
        bends = family.curvature(
            theta, block.x, block.offset, counts[:, None] * sampled
        )
        return Evaluation(
            own.value - counts @ np.log(total),
            own.score - counts @ slopes,
            np.asarray(own.information) + bends - gram(slopes, block.weights),
        )


def _ratio_sums(
    family: Family, theta: Array, rates: Array, block: Block
) -> tuple[Array, Array]:
    """Sum ``p / S`` in each stratum, with its outer product; NaN unless each S > 0."""
    with np.errstate(all="ignore"):
        total, ratios, _ = _selection(family, theta, rates, block)
        weighted = np.where(total > 0, block.counts(), np.nan)[:, None] * ratios
        products = weighted[..., None] * ratios[:, None]
    strata = strata_of(block)
    return sum_by(strata, weighted, len(rates)), sum_by(strata, products, len(rates))


def _by_multipliers(
    family: Family, theta: Array, rates: Array, block: Block
) -> tuple[Array, Array, Array]:
    """Sum ``p / S`` in each stratum, with its outer product and its derivative by t."""
    x, offset, strata = block.x, block.offset, strata_of(block)
    with np.errstate(all="ignore"):
        _, ratios, sampled = _selection(family, theta, rates, block)
        weighted = block.counts()[:, None] * ratios
        mean = family.scores(theta, x, offset, sampled)
        if len(rates) == 1:  # which needs no table of rows by classes by parameters
            mixed = family.class_slopes(theta, x, offset, weighted) - weighted.T @ mean
            return weighted.sum(axis=0)[None], (weighted.T @ ratios)[None], mixed[None]
        slopes = family.jacobian(theta, x, offset) - mean[:, None]
        mixed = sum_by(strata, weighted[..., None] * slopes, len(rates))
    return *_ratio_sums(family, theta, rates, block), mixed


def _row_scores(family: Family, theta: Array, rates: Array, block: Block) -> Array:
    with np.errstate(all="ignore"):
        sampled = _selection(family, theta, rates, block)[2]
        mean = family.scores(theta, block.x, block.offset, sampled)
    return family.row_scores(theta, block) - mean


def _free_directions(size: int, subspace: Subspace | None) -> Array:
    return (
        np.eye(size)
        if subspace is None
        else subspace.expand(np.eye(size - subspace.rank))
    )


def _score_size(joint: _Joint, subspace: Subspace | None) -> Callable[[_Joint], float]:
    """Give the sum of squares of a point's scores, in units that are fixed at ``joint``."""
    free = _free_directions(len(joint.held.score), subspace)
    by_lam = 1 / np.abs(joint.hessian.diagonal(axis1=1, axis2=2))
    own = np.abs(np.einsum("pa,pa->a", free, np.asarray(joint.held.information) @ free))
    by_t = 1 / (own + np.einsum("hk,hka->a", by_lam, np.square(joint.mixed @ free)))
    return lambda at: by_t @ (at.held.score @ free) ** 2 + np.sum(by_lam * at.score**2)


def _newton(
    joint: _Joint, subspace: Subspace | None
) -> tuple[Array, Array, Array, Array]:
    """Solve the joint system, in time that is linear in the number of strata.

    Returns the covariance of t, its response to the multipliers' scores, and the steps
    in t and in lam. Each stratum's block is diagonalised and eliminated, but for its
    nearly singular directions, which are solved together with t.
    """
    free = _free_directions(len(joint.held.score), subspace)
    width, shape = free.shape[1], joint.score.shape
    units = np.abs(joint.hessian.diagonal(axis1=1, axis2=2)) ** -0.5
    values, axes = np.linalg.eigh(joint.hessian * units[..., None] * units[:, None])
    axes = axes * units[..., None]
    mixed = (axes.swapaxes(1, 2) @ joint.mixed @ free).reshape(values.size, width)
    score, values = np.einsum("hka,hk->ha", axes, joint.score).ravel(), values.ravel()
    firm = np.abs(values) > 1e-6
    loads = mixed[firm] / values[firm, None]
    corner = free.T @ np.asarray(joint.held.information) @ free + mixed[firm].T @ loads
    system = np.block(
        [[corner, mixed[~firm].T], [mixed[~firm], -np.diag(values[~firm])]]
    )
    sizes = np.append(np.abs(corner.diagonal()), np.ones((~firm).sum()))
    sizes = np.where(sizes > 0, sizes, 1.0) ** -0.5
    inverse = np.linalg.inv(system * np.outer(sizes, sizes)) * np.outer(sizes, sizes)
    covariance = (inverse[:width, :width] + inverse[:width, :width].T) / 2
    response, rise = np.empty((values.size, width)), np.empty(values.size)
    response[firm], response[~firm] = loads @ covariance, inverse[width:, :width]
    right = np.append(joint.held.score @ free + score[firm] @ loads, score[~firm])
    step, rise[~firm] = np.split(inverse @ right, [width])
    rise[firm] = loads @ step - score[firm] / values[firm]
    if (
        not np.isfinite(rise).all()
        or (covariance.diagonal() < -1e-9 * sizes[:width] ** 2).any()
    ):
        raise np.linalg.LinAlgError
    return (
        free @ covariance @ free.T,
        axes @ response.reshape(*shape, width) @ free.T,
        free @ step,
        np.einsum("hka,ha->hk", axes, rise.reshape(shape)),
    )
