"""The ordinal likelihood under separate sampling, with known priors.

The estimate is the saddle point, a maximum over t and a minimum over lam, of

    sum_i log p_{y_i}(x_i; t) - sum_i log sum_s lam_s p_s(x_i; t) + sum_s lam_s pi_s.

The maximum over t is convex in lam, so the solver is nested in itself. Here lam_s is
``mu_s n_s / pi_s``, so that mu is near 1, and a constant is added that makes the value
at ``mu = 1`` the conditional likelihood at the sample's proportions.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from logisticdisc._families.cumulative import Cumulative
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.constraints import Subspace, maximise_within
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping, maximise
from logisticdisc._typing import Array


@dataclass(frozen=True)
class Saddle(Optimum):
    """An optimum whose covariance is Aitchison and Silvey's.

    Attributes
    ----------
    multipliers : array
        The fitted mu.
    held : array
        The covariance with mu held fixed.
    response : array, shape (P, k)
        The block of the inverse joint information for t and mu.
    """

    multipliers: Array
    held: Array
    response: Array


@dataclass(frozen=True)
class SelectedLikelihood(Likelihood):
    """The saddle function. Called as a likelihood, it holds ``multipliers`` fixed."""

    family: Cumulative
    priors: Array
    multipliers: Array

    def __call__(self, theta: Array) -> Evaluation:
        """Make one pass over the rows."""
        value, score, information = self.joint(theta, self.multipliers)
        t = slice(len(theta))
        return Evaluation(value, score[t], np.asarray(information)[t, t])

    def joint(self, theta: Array, mu: Array) -> Evaluation:
        """Give the value, and the gradient and negated Hessian by t and mu."""
        family, rates = self.family, self.counts / self.priors
        func = partial(_evaluate, family, theta, mu, rates)
        value, score, information = self.rows.reduce(func, width=family.size + family.k)
        score[len(theta) :] += self.counts
        value += self.counts @ (mu - 1 + np.log(rates))
        return Evaluation(value, score, information)

    def maximise(
        self, start: Array, subspace: Subspace | None, stop: Stopping
    ) -> Optimum:
        """Find the saddle point from ``start``, which lies in any ``subspace``."""
        t, m = slice(len(start)), slice(len(start), None)
        inner: dict[bytes, tuple[Optimum, Array]] = {}
        latest = self._held(self.multipliers, start, subspace, stop)
        if not latest.converged:
            return latest

        def lowered(mu: Array) -> Evaluation:
            """Negate the maximum over t, as a function of mu."""
            nonlocal latest
            if (mu > 0).all():
                found = self._held(mu, latest.theta, subspace, Stopping(tol=stop.tol))
                if found.converged:
                    value, score, joint = self.joint(found.theta, mu)
                    joint = np.asarray(joint)
                    drift = np.asarray(found.covariance) @ joint[t, m]
                    latest, inner[mu.tobytes()] = found, (found, drift)
                    return Evaluation(
                        -value, -score[m], joint[m, t] @ drift - joint[m, m]
                    )
            return Evaluation(-np.inf, mu, np.eye(len(mu)))

        first = latest
        outer = maximise(lowered, self.multipliers, replace(stop, watch=None))
        if outer.covariance is None or not np.isfinite(lowered(outer.theta).value):
            return replace(first, converged=False)
        found, drift = inner[outer.theta.tobytes()]
        held, response = (
            np.asarray(found.covariance),
            drift @ np.asarray(outer.covariance),
        )
        covariance = held - response @ drift.T
        return Saddle(
            found.theta,
            found.value,
            found.score,
            (covariance + covariance.T) / 2,
            max(found.decrement, outer.decrement),
            first.iterations + outer.iterations,
            outer.converged,
            outer.theta,
            held,
            response,
        )

    def _held(
        self, mu: Array, start: Array, subspace: Subspace | None, stop: Stopping
    ) -> Optimum:
        return maximise_within(replace(self, multipliers=mu), start, subspace, stop)

    def row_scores(self, optimum: Optimum) -> "partial[Array]":
        """Give the function from a block to its rows' scores by t and mu."""
        mu = optimum.multipliers if isinstance(optimum, Saddle) else self.multipliers
        return partial(
            _row_scores, self.family, optimum.theta, mu, self.counts / self.priors
        )

    def bread(self, optimum: Optimum) -> Array:
        """Give the rows for t of the inverse joint information."""
        unmoved = np.zeros((self.family.size, self.family.k))
        response = optimum.response if isinstance(optimum, Saddle) else unmoved
        return np.hstack([np.asarray(optimum.covariance), response])

    def null_start(self) -> Array:
        """Give the parameters that fit the priors with no slopes."""
        return self.family.start(self.priors, self.stats, self.basis)

    def quick_start(self) -> Array:
        """Give the null start."""
        return self.null_start()


def _selection(
    family: Cumulative, theta: Array, mu: Array, rates: Array, block: Block
) -> tuple[Array, Array, Array, Array]:
    """Describe each row's ``S = sum lam_s p_s``.

    Returns S, the derivatives of log S by t and mu, the predictors, and F' / S at them.
    """
    link, predictors = family.link, family.predictors(theta, block.x, block.offset)
    below, above = np.exp(link.log_cdf(predictors)), np.exp(link.log_sf(predictors))
    shares = np.diff(below, axis=1, prepend=0.0, append=1.0)
    from_above = -np.diff(above, axis=1, append=0.0)
    shares[:, 1:] = np.where(predictors > 0, from_above, shares[:, 1:])
    total = shares @ (mu * rates)
    density = np.exp(link.log_pdf(predictors)) / total[:, None]
    by_theta = family.chain(-density * np.diff(mu * rates), block.x)
    slopes = np.hstack([by_theta, shares * rates / total[:, None]])
    return total, slopes, predictors, density


def _evaluate(
    family: Cumulative, theta: Array, mu: Array, rates: Array, block: Block
) -> Evaluation:
    own, counts, size = family.evaluate(theta, block), block.counts(), family.size
    with np.errstate(all="ignore"):
        total, slopes, predictors, density = _selection(family, theta, mu, rates, block)
        density *= counts[:, None]
        score, information = -(counts @ slopes), -gram(slopes, block.weights)
        score[:size] += own.score
        bends = -density * family.link.log_pdf_slope(predictors) * np.diff(mu * rates)
        information[:size, :size] += np.asarray(own.information)
        information[:size, :size] += family.curvature(bends, block.x)
        mixed = family.class_slopes(density, block.x).T * rates
        information[:size, size:] += mixed
        information[size:, :size] += mixed.T
        return Evaluation(own.value - counts @ np.log(total), score, information)


def _row_scores(
    family: Cumulative, theta: Array, mu: Array, rates: Array, block: Block
) -> Array:
    with np.errstate(all="ignore"):
        scores = -_selection(family, theta, mu, rates, block)[1]
    scores[:, : family.size] += family.row_scores(theta, block)
    return scores
