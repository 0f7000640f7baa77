"""All the searches of one fit draw on one budget, and a fit that spends it says so."""

import pytest

import logisticdisc as ld
from logisticdisc._fitting.solve import FitOptions, solve
from logisticdisc._fitting.solvers import estimation
from logisticdisc._numerics.newton import Budget, Stopping
from tests.samples import cohort

DATA = cohort(0, 200, 3, graded=True)
NESTED = {
    "several starts": {"family": "stereotype"},
    "an active set": {"nonparallel": "x"},
    "a saddle point": {"sampling": "separate", "priors": [0.8, 0.15, 0.05]},
    "all three": {"link": "skew", "sampling": "separate", "priors": [0.8, 0.15, 0.05]},
}


@pytest.mark.parametrize("name", NESTED)
def test_a_nested_search_stops_unconverged_when_the_budget_is_spent(name):
    problem = ld.OrdinalLogit.from_formula("y ~ x + z", DATA, **NESTED[name])._problem
    ample = Budget(10**6)
    solve(problem, FitOptions(stop=Stopping(budget=ample)))
    needed = 10**6 - ample.left
    half = Budget(needed // 2)
    fit = solve(problem, FitOptions(stop=Stopping(budget=half)))
    assert not fit.converged and fit.separation is None
    assert -half.left <= 10  # each search that is left only looks at its start


def test_a_spent_budget_warns_and_a_larger_maxiter_buys_more(monkeypatch):
    monkeypatch.setattr(estimation, "_EVALUATIONS_PER_ITERATION", 0.03)
    model = ld.OrdinalLogit.from_formula("y ~ x + z", DATA, family="stereotype")
    with pytest.warns(ld.exceptions.ConvergenceWarning, match="Raise maxiter"):
        assert not model.fit().converged
    assert model.fit(maxiter=100_000).converged
