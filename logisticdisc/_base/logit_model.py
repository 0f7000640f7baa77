"""What the logit models share: their likelihood, and how they are fitted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from logisticdisc._base.design_keywords import design_keywords
from logisticdisc._base.fit_arguments import FitArguments
from logisticdisc._base.inheritance import computed, refuse_unsuitable_tool
from logisticdisc._base.logit_results import LogitResults
from logisticdisc._base.model import ClassModel, Source, int_if_whole
from logisticdisc._data.cleaning import clean
from logisticdisc._data.frames import as_series, index_of
from logisticdisc._data.hypotheses import read_hypothesis
from logisticdisc._data.options import checks_keywords, choose
from logisticdisc._data.study import Reader, Request, Sample, Study, require_data
from logisticdisc._data.undeclared_design import warn_of_undeclared_design
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.rule import rule_of
from logisticdisc._fitting.solve import FitOptions, solve
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._numerics.limits import check_cells
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._numerics.progress import showing
from logisticdisc._parts.families import Family
from logisticdisc._parts.sampling import DESIGNS, Sampling
from logisticdisc._parts.sampling.survey import Survey, SurveyDesign
from logisticdisc._postfit.inference.cautions import checked
from logisticdisc._postfit.prediction.which import Predictor, scale_of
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

OwnResults = TypeVar("OwnResults", bound=LogitResults)

# Gives the family for the classes and columns that were read, and any warnings.
FamilyBuilder: TypeAlias = Callable[[Study], tuple[Family, list[str]]]


def choose_sampling(
    sampling: str | SurveyDesign | Sampling, names: tuple[str, ...]
) -> Sampling:
    """Give the design that ``sampling=`` is, or that it picks from ``names``."""
    if isinstance(sampling, Sampling):
        return sampling
    if isinstance(sampling, SurveyDesign):
        return Survey(design=sampling)
    choose("sampling", sampling, names)
    return DESIGNS[sampling]()


class LogitModel(ClassModel, Generic[OwnResults]):
    """A model of class probabilities, given the regressors.

    A subclass's ``_setup`` checks its options, and calls `_read`. All that is known of
    the rows is then in a `Problem`, which never changes: cluster labels or other priors
    make another model, by `_with_problem`.
    """

    _results: type[OwnResults]
    _problem: Problem

    # While there is a ``_reader``, these build the problem again from other rows.
    _unbound_sampling: Sampling  # the design, before it has seen any rows
    _build_family: FamilyBuilder
    _moved_to: tuple[Priors, Priors] | None = None  # the arguments of with_priors

    # Reading the data

    def _read(
        self,
        source: Source,
        request: Request,
        *,
        sampling: Sampling,
        build_family: FamilyBuilder,
    ) -> None:
        """Read the rows, build the problem, and warn of anything odd in them."""
        self._reader, study, sample = self._open(
            source, request.also(sampling.inputs())
        )
        self._unbound_sampling = sampling
        self._build_family = build_family
        self._problem = self._build_problem(study, sample)
        for note in self._study.notes:
            _warn(note)
        warn_of_undeclared_design(
            self._study,
            require_data(self._sample, "Reading"),
            strata=self._problem.sampling.class_totals.totals_with_own_intercepts,
        )
        self._initialize_base()

    def _open(self, source: Source, request: Request) -> tuple[Reader, Study, Sample]:
        """Give the reader of the user's input, and what it first reads."""
        reader = source(request)
        return reader, *reader.read()

    def _build_problem(self, study: Study, sample: Sample) -> Problem:
        """Apply the model's options to the rows that were read."""
        assert self._reader is not None
        sampling, study, sample = self._unbound_sampling.bind(
            self._reader, study, sample
        )
        family, notes = self._build_family(study)
        if notes:
            study = replace(study, notes=study.notes + notes)
        problem = Problem.of(
            study=study,
            sample=sample,
            family=family,
            sampling=sampling,
        )
        if self._moved_to is None:
            return problem
        priors, prior_counts = self._moved_to
        return problem.at(priors, prior_counts)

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

    # What statsmodels' models have

    @computed
    def k_constant(self) -> int:
        """1 if the design holds a constant, or columns that add up to one; else 0."""
        return int(self._problem.basis.constant is not None)

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights."""
        return int_if_whole(self._problem.nobs)

    @property
    def df_model(self) -> int:
        """The number of parameters, less those of the model with no slopes."""
        return len(self._names) - self._problem.n_intercepts

    @property
    def df_resid(self) -> float:
        """The number of cases, less the number of parameters."""
        return self.nobs - len(self._names)

    @property
    def offset(self) -> Array | None:
        """The offset of each row used; None if the model has none."""
        if not self._study.offset:
            return None
        return np.array(require_data(self._sample, "offset").block("offset").offset)

    def _init_options(self, block: Block) -> dict[str, object]:
        """Give the offset, and the design. A subclass adds its family."""
        design = design_keywords(self._problem.sampling, block)
        return {"offset": self.offset, "sampling": self.sampling, **design}

    def _fit_zeros(self, keep_index: ArrayLike, **options: Any) -> OwnResults:
        """Fit with a coefficient of 0 for each column of ``exog`` that is not kept."""
        columns = np.arange(len(self.exog_names))
        dropped = np.setdiff1d(columns, columns[np.asarray(keep_index)])
        if not len(dropped):
            return self.fit(**options)
        return self.fit_constrained(
            self._problem.term_rows(dropped.tolist()), **options
        )

    # Copies, and saving

    @classmethod
    def _of(cls, problem: Problem) -> Self:
        """Give the model of a problem, with no table to read again."""
        model = object.__new__(cls)
        model._problem = problem
        model._initialize_base()
        return model

    def _with_problem(self, problem: Problem) -> Self:
        """Give the model of another problem, which keeps its table if it has rows."""
        if problem is self._problem:
            return self
        model: Self = self._of(problem)
        if self._reader is not None and problem.sample is not None:
            model._reader = self._reader
            model._unbound_sampling = self._unbound_sampling
            model._build_family = self._build_family
            model._moved_to = self._moved_to
        return model

    def _without_data(self) -> Self:
        self._warn_of_rows_kept()
        return self._of(self._problem.without_data())

    def _to_state(self) -> State:
        return self._problem.to_state()

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls._of(Problem.from_state(state))

    # The likelihood, and predictions, at any parameters

    @cached_property
    def _multipliers(self) -> Array | None:
        """The design's Lagrange multipliers at the estimate, if it has any."""
        likelihood = self._problem.likelihood("The likelihood")
        if not likelihood.has_multipliers:
            return None
        return solve(self._problem, FitOptions(cov_estimator=None)).multipliers

    def _evaluate(self, theta: Array) -> Evaluation:
        """Give the log-likelihood, score and information at working parameters."""
        likelihood = self._problem.likelihood(
            "The likelihood", multipliers=self._multipliers
        )
        return likelihood(theta)

    def _theta(self, params: ArrayLike) -> Array:
        """Read the user's parameters, and turn them into working ones."""
        return self._problem.theta(self._vector(params))

    @checks_keywords
    def loglike(self, params: ArrayLike) -> float:
        """Give the log-likelihood; -inf if the thresholds are out of order.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        value = float(self._evaluate(self._theta(params)).value)
        return -np.inf if np.isnan(value) else value

    @checks_keywords
    def score(self, params: ArrayLike) -> Array:
        """Give the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        theta = self._theta(params)
        return self._problem.by_params(theta, self._evaluate(theta).score)

    @checks_keywords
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
        theta = self._theta(params)
        row_scores = partial(self._problem.family.row_scores, theta)
        scores = self._of_each_row("score_obs", row_scores, width=len(theta))
        return self._problem.by_params(theta, scores).T

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Give each row's part of `loglike`.

        Parameters
        ----------
        params : array_like or Series
            A value for each parameter.

        Returns
        -------
        ndarray
            The log of the probability of each row's own class, times its frequency
            weight. Under separate sampling that is its probability in the sample.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> model = ld.MixtureLogit.from_formula("HG ~ EH", ld.datasets.load("endometrial"))
        >>> model.loglikeobs([0, 0])[:2].round(3).tolist()
        [-0.693, -0.693]
        """
        theta = self._theta(params)

        def own_class(block: Block) -> Array:
            logs = self._problem.family.log_probabilities(theta, block.x, block.offset)
            return logs[np.arange(len(logs)), block.y]

        with np.errstate(invalid="ignore"):  # if thresholds are out of order
            logs = self._of_each_row("loglikeobs", own_class, width=1)
        return np.where(np.isnan(logs), -np.inf, logs)

    def _of_each_row(
        self, purpose: str, values_of: Callable[[Block], Array], *, width: int
    ) -> Array:
        """Give ``width`` values for each row, times its weight, with the rows last."""
        likelihood = self._problem.likelihood(purpose)
        block = require_data(self._sample, purpose).block(purpose)
        if not likelihood.is_ordinary:
            raise ValueError(
                f"{purpose} needs rows that each have a likelihood of their own, which "
                f"under {self.sampling} sampling they lack. For robust errors, use "
                "fit(cov_type=...)."
            )
        check_cells(len(block.y), width, purpose, "Use fit(cov_type=...).")

        def weighted(rows: Block) -> list[Array]:
            # A list, so that adding the results of the blocks keeps them all, in order.
            return [rows.weigh(values_of(rows).T)]

        by_block = likelihood.rows.reduce(
            weighted, width=self._problem.family.k * width
        )
        return np.hstack(by_block)

    @checks_keywords
    def hessian(self, params: ArrayLike) -> Array:
        """Give the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        theta = self._theta(params)
        information = np.asarray(self._evaluate(theta).information)
        # The chain rule applies to the rows, and then to the columns.
        half_converted = self._problem.by_params(theta, information)
        return -self._problem.by_params(theta, half_converted.T).T

    @checks_keywords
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
            As for :meth:`.LogisticResults.predict`. An array holds rows of the design,
            even if there is a formula.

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
        refuse_unsuitable_tool()
        if scale_of(which) != "linear":
            self._problem.require("risks", "predict")
        rule = rule_of(self._problem, self._theta(params))
        predictor = Predictor.of(rule, which, self._study.classes)
        return predictor(self._cases(exog, offset))

    # Fitting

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
        gtol: float | None = None,
        use_t: bool | None = None,
        warn_convergence: bool = True,
    ) -> OwnResults:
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
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "jackknife"}
            The covariance, in any letter case. Each respects the sampling design. "HC2"
            and "HC3" allow for leverage. With fewer than about 30 clusters use
            "jackknife", which refers to t.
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
        gtol : float, optional
            statsmodels' tolerance for the gradient. It tightens ``tol``, if it is smaller.
        use_t : bool, optional
            Refer tests and intervals to Student's t on ``df_resid``, or to the normal
            distribution. By default only a survey and the jackknife use t. With G
            clusters it has G - 1 degrees of freedom.
        warn_convergence : bool
            Whether to warn if the maximum was not reached. The summary says so anyway.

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
        arguments = FitArguments(
            method=method,
            ridge=ridge,
            start_params=start_params,
            maxiter=maxiter,
            tol=tol,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            disp=disp,
            passes=passes,
            shuffle=shuffle,
            seed=seed,
            progress=progress,
            gtol=gtol,
            use_t=use_t,
            warn_convergence=warn_convergence,
        )
        return self._fit(arguments, constraints=None)

    def fit_constrained(
        self, constraints: Hypothesis, method: str = "newton", **options: Any
    ) -> OwnResults:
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
        call = "LogitModel.fit_constrained"
        arguments = FitArguments.of({"method": method, **options}, call=call)
        return self._fit(arguments, read_hypothesis(constraints, self._names))

    def _fit(
        self, arguments: FitArguments, constraints: tuple[Array, Array] | None
    ) -> OwnResults:
        """Fit, under any constraints ``matrix @ params = values``, and warn of trouble."""
        estimator = arguments.cov_estimator(self._problem.sampling)
        with showing(arguments.progress):
            clustered: Self = self._clustered(arguments.groups(estimator))
            # Rows with no cluster are dropped, and a level of a factor may go with them.
            if constraints is not None and clustered._names != self._names:
                raise ValueError("groups has missing values. Drop those rows first.")
            start = None
            if arguments.start_params is not None:
                start = clustered._vector(arguments.start_params, "start_params")
            model: Self = clustered._ready_for(constraints)
            options = FitOptions(
                solver=arguments.solver(),
                start=start,
                stop=arguments.stopping(),
                penalty=arguments.penalty(),
                cov_estimator=estimator,
                constraints=constraints,
                passes=arguments.recursion_passes(),
            )
            fit = solve(model._problem, options)
            fit = checked(fit, warn_convergence=arguments.warn_convergence)
        results = self._results(model, fit, arguments.settings(options))
        if arguments.use_t is not None:
            results.use_t = bool(arguments.use_t)
        return results

    def _ready_for(self, constraints: tuple[Array, Array] | None) -> Self:
        """Move a cohort back to its own proportions, if its intercept is constrained."""
        if not self._problem.constrains_intercept(constraints):
            return self
        sampling = self._problem.sampling.as_sampled()
        if sampling is self._problem.sampling:
            return self
        model: Self = self._with_problem(replace(self._problem, sampling=sampling))
        model._moved_to = None
        return model

    # Cluster labels, which arrive only with the call of fit

    def _clustered(self, groups: PerRow) -> Self:
        """Give the model with cluster labels on its rows; a missing label drops one."""
        if groups is None:
            return self
        labels = self._labels_of_rows_used(groups)
        if labels is not None:
            return self._with_groups(labels)
        return self._reread_with_groups(groups)

    @property
    def _rows_are_in_input_order(self) -> bool:
        """Whether the rows are in memory, and no design has sorted them into sets."""
        rows = require_data(self._sample, "Fitting").rows
        return isinstance(rows, MemoryRows) and not self._problem.sampling.together

    def _labels_of_rows_used(self, groups: PerRow) -> Array | None:
        """Give ``groups`` as an array, if it has a label for just the rows in use."""
        sample = require_data(self._sample, "Fitting")
        if isinstance(groups, str) or not isinstance(sample.rows, MemoryRows):
            return None
        labels = clean(as_series(groups, "groups"))
        index = index_of(groups)
        if index is None:
            is_aligned = self._rows_are_in_input_order
        else:
            is_aligned = index.equals(sample.index)
        if is_aligned and len(labels) == self._study.n_rows and not labels.hasnans:
            return labels.to_numpy()
        return None

    def _with_groups(self, labels: Array) -> Self:
        """Give the model of the same rows, with a cluster label on each."""
        sample = require_data(self._sample, "Fitting")
        labelled = sample.map(lambda block: block.with_columns(groups=labels))
        return self._with_problem(replace(self._problem, sample=labelled))

    def _reread_with_groups(self, groups: PerRow) -> Self:
        """Read the table again, so that ``groups`` is aligned as any other input is."""
        if self._reader is None:
            raise ValueError(
                "This model no longer has its table, so groups must be a label, never "
                "missing, for each row that it uses."
            )
        study, sample = self._reader.read(groups=groups)
        if self._rows_are_in_input_order and study.n_rows == self._study.n_rows:
            return self._with_groups(sample.block("groups").columns["groups"])
        problem = self._build_problem(study, sample)
        for note in problem.study.notes:
            if note not in self._study.notes:
                _warn(note)
        return self._with_problem(problem)
