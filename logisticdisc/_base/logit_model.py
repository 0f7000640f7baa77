"""What the logit models share: their likelihood, and how they are fitted."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from logisticdisc._base.logit_results import LogitResults
from logisticdisc._base.model import ClassModel, Source
from logisticdisc._data.frames import as_series, clean, index_of
from logisticdisc._data.hypotheses import read_hypothesis
from logisticdisc._data.options import checks_keywords, choose, whole_number
from logisticdisc._data.study import Request, Sample, Study, require_data
from logisticdisc._data.undeclared_design import warn_of_undeclared_design
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.rule import rule_of
from logisticdisc._fitting.solve import SOLVERS, FitOptions, solve
from logisticdisc._fitting.solvers.recursion import Passes
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._numerics.limits import check_cells
from logisticdisc._numerics.newton import Evaluation, Stopping
from logisticdisc._numerics.progress import showing
from logisticdisc._parts.covariance import COVARIANCES, CovarianceEstimator
from logisticdisc._parts.families import Family
from logisticdisc._parts.penalties import PENALTIES, NoPenalty, Penalty, Ridge
from logisticdisc._parts.sampling import DESIGNS, Sampling
from logisticdisc._parts.sampling.survey import Survey, SurveyDesign
from logisticdisc._postfit.inference.separation import fit_warning
from logisticdisc._typing import (
    Array,
    Data,
    Hypothesis,
    Labelled,
    PerRow,
    Priors,
    Seed,
    State,
)
from logisticdisc.exceptions import _warn

R = TypeVar("R", bound=LogitResults)


class LogitModel(ClassModel, Generic[R]):
    """A model of class probabilities, given the regressors.

    A subclass's ``_setup`` checks its options, and calls `_read`.
    """

    _results: type[R]
    _problem: Problem
    _moved_to: tuple[Priors, Priors] | None = None  # the arguments of with_priors

    def _read(
        self,
        source: Source,
        request: Request,
        sampling: Sampling,
        family: Callable[[Study], tuple[Family, list[str]]],
    ) -> None:
        """Read the rows. ``family`` builds that part, with any warnings, from them."""
        self._reader, self._parts = (
            source(request.also(sampling.inputs())),
            (sampling, family),
        )
        self._problem = self._build_problem(*self._reader.read())
        for note in self._study.notes:
            _warn(note)
        warn_of_undeclared_design(self._study, require_data(self._sample, "Reading"))

    def _build_problem(self, study: Study, sample: Sample) -> Problem:
        """Apply the model's options to the rows that were read."""
        assert self._reader is not None
        unbound, build_family = self._parts
        sampling, study, sample = unbound.bind(self._reader, study, sample)
        family, notes = build_family(study)
        study = replace(study, notes=study.notes + notes) if notes else study
        problem = Problem.of(study, sample, family, sampling)
        return problem.at(*self._moved_to) if self._moved_to else problem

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
        """The sampling plan: "mixture", "conditional", "separate" and so on."""
        return self._problem.sampling.plan

    def _with_problem(self, problem: Problem) -> Self:
        """Give the model of another problem, which keeps its table if it has rows."""
        if problem is self._problem:
            return self
        model = self._of(problem)
        if self._reader is not None and problem.sample is not None:
            model._reader, model._parts = self._reader, self._parts
            model._moved_to = self._moved_to
        return model

    @classmethod
    def _of(cls, problem: Problem) -> Self:
        model = object.__new__(cls)
        model._problem = problem
        return model

    def _without_data(self) -> Self:
        self._warn_of_rows_kept()
        return self._of(self._problem.without_data())

    def _to_state(self) -> State:
        return self._problem.to_state()

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls._of(Problem.from_state(state))

    @cached_property
    def _multipliers(self) -> Array | None:
        """The design's Lagrange multipliers at the estimate, if it has any."""
        likelihood = self._problem.likelihood("The likelihood")
        if not likelihood.has_multipliers:
            return None
        return solve(self._problem, FitOptions(cov_estimator=None)).multipliers

    def _evaluate(self, theta: Array) -> Evaluation:
        return self._problem.likelihood("The likelihood", None, self._multipliers)(
            theta
        )

    def _theta(self, params: ArrayLike) -> Array:
        return self._problem.theta(self._vector(params))

    def loglike(self, params: ArrayLike) -> float:
        """Give the log-likelihood; -inf if the thresholds are out of order.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        value = float(self._evaluate(self._theta(params)).value)
        return -np.inf if np.isnan(value) else value

    def score(self, params: ArrayLike) -> Array:
        """Give the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        theta = self._theta(params)
        return self._problem.by_params(theta, self._evaluate(theta).score)

    def score_obs(self, params: ArrayLike) -> Array:
        """Give each row's part of `score`, for statsmodels' sandwich functions.

        Parameters
        ----------
        params : array_like or Series
            A value for each parameter.

        Returns
        -------
        ndarray
            Rows by parameters. Each row is multiplied by its frequency weight.
        """
        problem, theta = self._problem, self._theta(params)
        likelihood = problem.likelihood("score_obs")
        block = require_data(self._sample, "score_obs").block("score_obs")
        if not likelihood.is_ordinary or "weights" in block.columns:
            raise ValueError(
                "score_obs needs rows that each have a likelihood of their own, which "
                f"under {self.sampling} sampling they lack. For robust errors, use "
                "fit(cov_type=...)."
            )
        check_cells(len(block.y), len(theta), "score_obs", "Use fit(cov_type=...).")
        parts = likelihood.rows.reduce(
            lambda rows: [rows.weigh(problem.family.row_scores(theta, rows).T)],
            width=problem.family.k * len(theta),
        )
        return problem.by_params(theta, np.hstack(parts)).T

    def hessian(self, params: ArrayLike) -> Array:
        """Give the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        theta = self._theta(params)
        matrix = np.asarray(self._evaluate(theta).information)
        for _ in range(2):
            matrix = self._problem.by_params(theta, matrix).T
        return -matrix

    def predict(
        self,
        params: ArrayLike,
        exog: Data = None,
        *,
        which: str = "prob",
        offset: PerRow = None,
    ) -> Labelled:
        """Predict at any parameters, as the results' ``predict`` does at the estimate.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        exog, which, offset
            As for :meth:`.LogisticResults.predict`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> model = ld.MixtureLogit.from_formula("HG ~ EH", data)
        >>> model.predict([3, -2], {"EH": [1, 1.5]}).round(3)
               0      1
        0  0.269  0.731
        1  0.500  0.500
        """
        if which != "linear":
            self._problem.require("risks", "predict")
        rule = rule_of(self._problem, self._theta(params))
        rule.check(which)
        return rule.table(which, self._cases(exog, offset), self._study.classes)

    @checks_keywords
    def fit(
        self,
        method: str = "newton",
        *,
        ridge: float | str | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, PerRow] | None = None,
        disp: bool = False,
        passes: int | None = None,
        shuffle: bool | None = None,
        seed: Seed = None,
        progress: bool = True,
    ) -> R:
        """Fit the model, and check whether its classes are separated.

        Parameters
        ----------
        method : str
            "newton" for maximum likelihood; "firth" for Firth's penalised likelihood;
            "recursive" for Walker and Duncan's recursion; or a statsmodels optimiser
            such as "bfgs", which Newton's steps then finish.
        ridge : float or "aic", optional
            Shrink the fit, for prediction: subtract ``ridge / 2`` times the variance of
            each term's part of the linear predictor. "aic" chooses that multiple.
        start_params : array_like or Series, optional
            Where to start.
        maxiter : int, default 100
            The most steps to take.
        tol : float, default 1e-8
            Stop when the step left is this many standard errors.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "jackknife"}
            The covariance. Each respects the sampling design. With fewer than about 30
            clusters use "jackknife", which refers to t.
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
        LogisticResults, OrdinalResults or MatchedResults
            The class that belongs to this model.

        Warns
        -----
        SeparationWarning, ConvergenceWarning
            If the estimate is infinite, or was not reached.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> model = ld.MixtureLogit.from_formula("HG ~ NV + PI + EH", data)
        >>> print(f"{model.fit('firth').params['NV']:.3f}")
        2.929
        """
        return self._fit(None, **_named(locals()))

    def fit_constrained(
        self, constraints: Hypothesis, method: str = "newton", **options: Any
    ) -> R:
        """Fit under linear constraints, with the Aitchison-Silvey covariance.

        Parameters
        ----------
        constraints : str, array_like or tuple
            Such as ``"x1 = x2, x3 = 0"``; or R for ``R @ params = 0``; or ``(R, q)``.
        method, **options
            As for :meth:`fit`.

        Returns
        -------
        LogisticResults, OrdinalResults or MatchedResults
            Their ``score_test()`` tests the constraints.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> model = ld.MixtureLogit.from_formula("chd ~ sbp + dbp", wcgs)
        >>> model.fit_constrained("sbp = dbp").df_model
        1
        """
        given = inspect.signature(self.fit).bind(method, **options)
        given.apply_defaults()
        return self._fit(read_hypothesis(constraints, self._names), **given.arguments)

    def _fit(
        self,
        constraints: tuple[Array, Array] | None,
        method: str,
        ridge: float | str | None,
        start_params: ArrayLike | None,
        cov_type: str,
        cov_kwds: Mapping[str, PerRow] | None,
        progress: bool,
        **options: Any,
    ) -> R:
        penalised = [name for name, kind in PENALTIES.items() if kind.is_method]
        choose("method", method, [SOLVERS[0], *penalised, *SOLVERS[1:]])
        choose("cov_type", cov_type, COVARIANCES)
        if cov_type == "nonrobust":
            cov_type = self._problem.sampling.default_covariance
        estimator = COVARIANCES[cov_type]()
        penalty = _penalty(method, ridge)
        stop, passes = _settings(method, **options)
        with showing(progress):
            model = self._clustered(_groups(estimator, cov_kwds))
            if model is not self and model._names != self._names and constraints:
                raise ValueError("groups has missing values. Drop those rows first.")
            if start_params is not None:
                start_params = model._vector(start_params, "start_params")
            if model._problem.constrains_intercept(constraints):
                model = model._as_sampled()
            how = FitOptions(
                solver=method if method in SOLVERS else "newton",
                start=start_params,
                stop=stop,
                penalty=penalty,
                cov_estimator=estimator,
                constraints=constraints,
                passes=passes,
            )
            fit = solve(model._problem, how)
        if found := fit_warning(fit):
            _warn(*found)
        return self._results(model, fit)

    def _as_sampled(self) -> Self:
        """Give a cohort's model at its own proportions, to constrain its intercept."""
        problem = self._problem
        if (sampling := problem.sampling.as_sampled()) is problem.sampling:
            return self
        model = self._with_problem(replace(problem, sampling=sampling))
        model._moved_to = None
        return model

    def _clustered(self, groups: PerRow) -> Self:
        """Give the model with cluster labels on its rows; a missing label drops one."""
        if groups is None:
            return self
        problem, sample = self._problem, require_data(self._sample, "Fitting")

        def labelled(values: Array) -> Problem:
            grouped = sample.map(lambda block: block.with_columns(groups=values))
            return replace(problem, sample=grouped)

        # A design that keeps rows together may have put them in another order.
        in_order = isinstance(sample.rows, MemoryRows) and not problem.sampling.together
        if not isinstance(groups, str) and isinstance(sample.rows, MemoryRows):
            column, labels = clean(as_series(groups, "groups")), index_of(groups)
            paired = in_order if labels is None else labels.equals(sample.index)
            if paired and len(column) == self._study.n_rows and not column.hasnans:
                return self._with_problem(labelled(column.to_numpy()))
        if self._reader is None:
            raise ValueError(
                "This model no longer has its table, so groups must be a label, never "
                "missing, for each row that it uses."
            )
        study, again = self._reader.read(groups=groups)
        if in_order and study.n_rows == self._study.n_rows:
            return self._with_problem(labelled(again.block("groups").columns["groups"]))
        model = self._with_problem(self._build_problem(study, again))
        for note in model._study.notes:
            if note not in self._study.notes:
                _warn(note)
        return model


def _named(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name != "self"}


def choose_sampling(
    sampling: str | SurveyDesign | Sampling, names: tuple[str, ...]
) -> Sampling:
    """Give the design that ``sampling=`` is, or names."""
    if isinstance(sampling, Sampling):
        return sampling
    if isinstance(sampling, SurveyDesign):
        return Survey(design=sampling)
    choose("sampling", sampling, names)
    return DESIGNS[sampling]()


def _penalty(method: str, ridge: float | str | None) -> Penalty:
    if ridge is None:
        return PENALTIES.get(method, NoPenalty)()
    if method in PENALTIES:
        raise ValueError(f"method={method!r} and ridge= are two penalties. Choose one.")
    if isinstance(ridge, str):
        choose("ridge", ridge, ("aic",))
        return Ridge(by_aic=True)
    if isinstance(ridge, bool) or not isinstance(ridge, numbers.Real):
        raise TypeError(f"ridge must be a number, or 'aic'; got {ridge!r}.")
    if not 0 <= ridge < np.inf:
        raise ValueError(f"ridge must be finite, and 0 or more; got {ridge}.")
    return Ridge(float(ridge)) if ridge else NoPenalty()


def _groups(
    estimator: CovarianceEstimator, cov_kwds: Mapping[str, PerRow] | None
) -> PerRow:
    given, cov_type = dict(cov_kwds or {}), estimator.name
    groups = given.pop("groups", None) if estimator.needs_groups else None
    if given:
        raise ValueError(
            f"cov_kwds has {next(iter(given))!r}, which cov_type={cov_type!r} does not "
            "take. The only key is 'groups', for cov_type='cluster' or 'jackknife'."
        )
    if estimator.needs_groups and groups is None:
        raise ValueError(f"cov_type={cov_type!r} needs cov_kwds={{'groups': ...}}.")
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
        return Stopping(callback=watch, **given), Passes()
    return Stopping(callback=watch), Passes(**given)


def _print_iteration(number: int, value: float, decrement: float) -> None:
    left = np.sqrt(decrement)
    print(f"Iteration {number}: log-likelihood {value:.6f}, step left {left:.2g} SE")
