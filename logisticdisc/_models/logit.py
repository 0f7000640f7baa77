"""What the three logit models share: their likelihood, and how they are fitted."""

import inspect
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from logisticdisc._covariance.sandwich import COV_TYPES
from logisticdisc._data.frames import as_series, clean, index_of
from logisticdisc._data.hypotheses import read_hypothesis
from logisticdisc._data.options import choose, whole_number
from logisticdisc._data.study import Reader, Sample, Study, require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.rule import rule_of
from logisticdisc._fitting.solve import METHODS, Method, solve
from logisticdisc._inference.separation import fit_warning
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._likelihoods.recursion import Passes
from logisticdisc._models.base import ClassModel
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._numerics.newton import Stopping
from logisticdisc._numerics.progress import showing
from logisticdisc._results.logit import LogitResults
from logisticdisc._typing import Array, Data, PerRow, Seed
from logisticdisc.exceptions import _warn


class LogitModel(ClassModel):
    """A model of class probabilities, given the regressors.

    A subclass calls `_read`, and writes `_build_problem`.
    """

    _results: ClassVar[type[LogitResults]]
    _problem: Problem
    _options: dict[str, Any]

    def _build_problem(self, study: Study, sample: Sample) -> Problem:
        """Apply the model's options to the rows that were read."""
        raise NotImplementedError

    def _read(self, reader: Reader) -> None:
        self._reader, self._problem = reader, self._build_problem(*reader.read())
        for note in self._study.notes:
            _warn(note)

    @property
    def _study(self) -> Study:  # type: ignore[override]
        return self._problem.study

    @property
    def _sample(self) -> Sample | None:  # type: ignore[override]
        return self._problem.sample

    @property
    def _names(self) -> list[str]:
        return self._problem.names

    @property
    def sampling(self) -> str:
        """The sampling plan: "mixture", "conditional" or "separate"."""
        return self._problem.sampling

    @classmethod
    def _from_problem(cls, problem: Problem) -> Self:
        """Give a model of a problem that is already posed."""
        model = object.__new__(cls)
        model._problem = problem
        return model

    def _without_data(self) -> Self:
        return self._from_problem(self._problem.without_data())

    def _to_state(self) -> dict[str, Any]:
        return self._problem.to_state()

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls._from_problem(Problem.from_state(state))

    def _likelihood(self) -> Likelihood:
        return self._problem.likelihood("The likelihood")

    def _theta(self, params: Any) -> Array:
        return self._problem.theta(self._vector(params))

    def loglike(self, params: Any) -> float:
        """Give the log-likelihood; -inf if the thresholds are out of order."""
        value = float(self._likelihood()(self._theta(params)).value)
        return -np.inf if np.isnan(value) else value

    def score(self, params: Any) -> Array:
        """Give the gradient of `loglike`."""
        score = self._likelihood()(self._theta(params)).score
        return self._problem.unreport(score, transpose=True)

    def hessian(self, params: Any) -> Array:
        """Give the second derivatives of `loglike`."""
        matrix = np.asarray(self._likelihood()(self._theta(params)).information)
        for _ in range(2):
            matrix = self._problem.unreport(matrix, transpose=True).T
        return -matrix

    def predict(
        self,
        params: Any,
        exog: Data = None,
        *,
        which: str = "prob",
        offset: PerRow = None,
    ) -> Any:
        """Predict at any parameters, as the results' ``predict`` does at the estimate."""
        rule = rule_of(self._problem, self._theta(params))
        rule.check(which)
        return rule.table(which, self._cases(exog, offset), self._study.classes)

    def fit(
        self,
        method: str = "newton",
        *,
        start_params: Any = None,
        maxiter: int | None = None,
        tol: float | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        disp: bool = False,
        passes: int | None = None,
        shuffle: bool | None = None,
        seed: Seed = None,
        progress: bool = True,
    ) -> Any:
        """Fit the model, and check whether its classes are separated.

        Parameters
        ----------
        method : str
            "newton" for maximum likelihood; "firth" for Firth's penalised likelihood,
            with unordered classes; "recursive" for Walker and Duncan's recursion; or a
            statsmodels optimiser such as "bfgs", which Newton's steps then finish.
        start_params : array_like or Series, optional
            Where to start.
        maxiter : int, default 100
            The most steps to take.
        tol : float, default 1e-8
            Stop when the step left is this many standard errors.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}
            The covariance. Each respects the sampling plan.
        cov_kwds : dict, optional
            ``{"groups": labels}`` for clusters: a column's name, or a label for each row.
        disp : bool
            Print each iteration.
        passes : int, default 2
            The recursion's passes over the rows.
        shuffle : bool, default True
            Whether the recursion takes the rows in a random order.
        seed : int, default 0
            Fixes that order.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        results
            The estimates, and all that follows from them.

        Warns
        -----
        SeparationWarning, ConvergenceWarning
            If the estimate is infinite, or was not reached.
        """
        return self._fit(None, **_named(locals()))

    def fit_constrained(
        self, constraints: Any, method: str = "newton", **options: Any
    ) -> Any:
        """Fit under linear constraints, with the Aitchison-Silvey covariance.

        Parameters
        ----------
        constraints : str, array_like or tuple
            Such as ``"x1 = x2, x3 = 0"``; or R for ``R @ params = 0``; or ``(R, q)``.
        method, **options
            As for `fit`.

        Returns
        -------
        results
            Their ``score_test()`` tests the constraints.
        """
        given = inspect.signature(self.fit).bind(method, **options)
        given.apply_defaults()
        return self._fit(read_hypothesis(constraints, self._names), **given.arguments)

    def _fit(
        self,
        constraints: tuple[Array, Array] | None,
        method: str,
        start_params: Any,
        cov_type: str,
        cov_kwds: Any,
        progress: bool,
        **options: Any,
    ) -> Any:
        choose("method", method, METHODS)
        choose("cov_type", cov_type, COV_TYPES)
        stop, passes = _settings(method, **options)
        with showing(progress):
            model = self._clustered(_groups(cov_type, cov_kwds))
            if model is not self and model._names != self._names and constraints:
                raise ValueError("groups has missing values. Drop those rows first.")
            if start_params is not None:
                start_params = model._vector(start_params, "start_params")
            how = Method(method, start_params, stop, cov_type, constraints, passes)
            fit: Fit = solve(model._problem, how)
        if found := fit_warning(fit):
            _warn(*found)
        return self._results(model, fit)

    def _clustered(self, groups: Any) -> Self:
        """Give the model with cluster labels on its rows; a missing label drops one."""
        if groups is None:
            return self
        problem, sample = self._problem, require_data(self._sample, "Fitting")
        labels = index_of(groups)
        if isinstance(sample.rows, MemoryRows) and not isinstance(groups, str):
            column = clean(as_series(groups, "groups"))
            paired = labels is None or labels.equals(sample.index)
            if paired and len(column) == self._study.n_rows and not column.hasnans:
                return self._from_problem(
                    replace(
                        problem,
                        sample=sample.map(
                            lambda b: b.with_columns(groups=column.to_numpy())
                        ),
                    )
                )
        if self._reader is None:
            raise ValueError(
                "This model no longer has its table, so groups must be a label, never "
                "missing, for each row that it uses."
            )
        study, again = self._reader.read(groups=groups)
        if isinstance(again.rows, MemoryRows) and study.n_rows == self._study.n_rows:
            return self._from_problem(
                replace(
                    problem,
                    sample=sample.map(
                        lambda b: b.with_columns(**again.rows.block.columns)
                    ),
                )
            )
        model = self._from_problem(self._build_problem(study, again))
        for note in model._study.notes:
            if note not in self._study.notes:
                _warn(note)
        return model


def _named(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name != "self"}


def _groups(cov_type: str, cov_kwds: Any) -> Any:
    given = dict(cov_kwds or {})
    groups = given.pop("groups", None) if cov_type == "cluster" else None
    if given:
        raise ValueError(
            f"cov_kwds has {next(iter(given))!r}, which cov_type={cov_type!r} does not "
            "take. The only key is 'groups', for cov_type='cluster'."
        )
    if cov_type == "cluster" and groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    return groups


def _settings(method: str, disp: bool, **options: Any) -> tuple[Stopping, Passes]:
    """Check the options of a method; None stands for one that was not given."""
    given = {name: value for name, value in options.items() if value is not None}
    recursive = method == "recursive"
    for name, value in given.items():
        if (name in ("maxiter", "tol")) == recursive:
            raise ValueError(
                f"{name} is not an option of method={method!r}. Remove it."
            )
        if name in ("maxiter", "passes"):
            whole_number(name, value, 1 if recursive else 0)
        if name == "shuffle" and not isinstance(value, bool | np.bool_):
            raise TypeError(f"shuffle must be True or False; got {value!r}.")
        if name == "tol" and not (
            isinstance(value, int | float | np.floating) and value > 0
        ):
            raise ValueError("tol must be a positive number.")
    watch = _print_iteration if disp else None
    if not recursive:
        return Stopping(watch=watch, **given), Passes()
    return Stopping(watch=watch), Passes(**given)


def _print_iteration(number: int, value: float, decrement: float) -> None:
    left = np.sqrt(decrement)
    print(f"Iteration {number}: log-likelihood {value:.6f}, step left {left:.2g} SE")
