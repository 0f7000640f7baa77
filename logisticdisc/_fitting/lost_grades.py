"""An ordinal model on a resample that lacks some of its grades.

The likelihood is then greatest where those grades have no probability, and the rest are
fitted as if they were all that there is. A response with many rare values loses some in
nearly every resample.
"""

from dataclasses import replace

import numpy as np

from logisticdisc._data.study import Sample, require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.problem import Problem
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._typing import Array


class RuleOfSomeGrades(Rule):
    """A rule that was fitted to the grades marked ``is_present``, on all the grades."""

    def __init__(self, rule: Rule, is_present: Array) -> None:
        self._rule = rule
        self._is_present = is_present
        self.reference = int(np.flatnonzero(is_present)[rule.reference])
        self.priors = None
        if rule.priors is not None:
            self.priors = np.zeros(len(is_present))
            self.priors[is_present] = rule.priors

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); minus infinity for a lost grade."""
        logs = np.full((len(x), len(self._is_present)), -np.inf)
        logs[:, self._is_present] = self._rule.log_probabilities(x, offset)
        return logs


def can_lose_grades(problem: Problem) -> bool:
    """Tell whether the classes are ordered, and the study did not sample each of them."""
    was_sampled_by_class = problem.sampling.as_sampled().class_totals.are_fixed
    return problem.family.is_ordinal and not was_sampled_by_class


def on_grades(problem: Problem, weights: Array, is_present: Array) -> Problem:
    """Give the problem, as it was sampled, under weights that leave only some grades."""
    block = require_data(problem.sample, "Resampling").block("Resampling")
    block = block._replace(weights=weights).take(np.flatnonzero(weights))
    new_codes = (np.cumsum(is_present) - 1).astype(block.y.dtype)
    block = block._replace(y=new_codes[block.y])
    study = replace(
        problem.study,
        classes=problem.study.classes[is_present],
        counts=np.bincount(block.y, block.weights),
        n_rows=len(block.y),
    )
    family = problem.family
    return Problem.of(
        study=study,
        sample=Sample(MemoryRows(block)),
        family=family.of(len(study.classes), study.design, family.to_state()),
        sampling=problem.sampling.as_sampled(),
        objective=problem.chosen_objective,
    )


def constraints_on(names: list[str], fit: Fit) -> tuple[Array, Array] | None:
    """Give a fit's constraints on the parameters of fewer grades, matched by name."""
    if fit.constraints is None:
        return None
    matrix, values = fit.constraints
    is_same = np.array(fit.problem.names)[:, None] == np.array(names)
    if matrix[:, ~is_same.any(axis=1)].any():
        raise ValueError("A constraint is on a grade that has no rows left.")
    return matrix @ is_same, values
