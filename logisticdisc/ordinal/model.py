"""The model ``P(Y <= j | x) = F(theta_j - x'b)``."""

from functools import cached_property
from typing import Any

from logisticdisc._data.options import choose
from logisticdisc._data.priors import resolve_priors
from logisticdisc._data.study import Request, Sample, Study
from logisticdisc._families.links import LINKS
from logisticdisc._fitting.problem import Problem, family_of
from logisticdisc._fitting.solve import Method, solve
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._models.base import open_reader
from logisticdisc._models.logit import LogitModel
from logisticdisc._numerics.limits import check_classes, check_parameters
from logisticdisc._typing import Array, Data, PerRow, Priors
from logisticdisc.ordinal.results import OrdinalResults


class OrdinalLogit(LogitModel):
    """Walker and Duncan's cumulative model, for ordered classes.

    The model is ``P(Y <= j | x) = F(theta_j - x'b - w'b_j)``, so a positive slope
    means higher classes. Under separate sampling, ``loglike`` is the constrained
    likelihood with its Lagrange multipliers held at their estimates.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The class of each row: numbers, an ordered Categorical, or labels in ``order``.
    exog : array_like or DataFrame, shape (n, p)
        The regressors. A constant column is dropped.
    order : list, optional
        The classes, the lowest first.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        The distribution function F.
    nonparallel : str, optional
        The terms w, such as ``"x + z"``, that have a slope for each threshold.
    sampling : {"mixture", "separate"}
        Whether the rows are a random sample, or each class was sampled separately.
    priors : "equal", mapping or sequence, optional
        The population's class proportions, which separate sampling needs.
    freq_weights : array_like, optional
        How many cases each row stands for.
    offset : array_like, optional
        Added to ``x'b``.
    missing : {"raise", "drop"}, optional
        What to do with rows that have a missing value. The default is "drop" with a
        formula, else "raise".

    Examples
    --------
    >>> import logisticdisc as ld
    >>> res = ld.OrdinalLogit.from_formula(
    ...     "severity ~ np.log(exposure)", ld.datasets.load("pneumo"), freq_weights="n"
    ... ).fit()
    >>> res.thresholds.round(3).to_dict()
    {'normal|mild': 9.676, 'mild|severe': 10.582}
    """

    _kind = "OrdinalLogit"
    _results = OrdinalResults

    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        order: Any = None,
        link: str = "logit",
        nonparallel: Any = None,
        sampling: str = "mixture",
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        choose("link", link, LINKS)
        choose("sampling", sampling, ("mixture", "separate"))
        if sampling == "separate" and priors is None:
            raise ValueError(
                "sampling='separate' needs priors: in an ordinal model even the slopes "
                "depend on the population's class proportions."
            )
        if sampling == "mixture" and priors is not None:
            raise ValueError(
                "priors are for sampling='separate'. To move a cohort's probabilities to "
                "another population, use predict(priors=...)."
            )
        self._options = {"link": link, "sampling": sampling, "priors": priors}
        request = Request(freq_weights, offset, missing, True, True, order, nonparallel)
        self._read(open_reader(endog, exog, request))

    def _build_problem(self, study: Study, sample: Sample) -> Problem:
        options, k, design = self._options, len(study.classes), study.design
        priors = options["priors"]
        if design.n_nonparallel:
            cause = f"{k:,} classes of {study.response!r}"
            size = (
                len(design.names)
                + (k - 1) * (design.n_nonparallel + 1)
                - design.n_nonparallel
            )
            check_parameters(size, f"{cause} with nonparallel terms", "Group them.")
        if priors is not None:
            check_classes(k, f"separate sampling of {study.response!r}")
            priors = resolve_priors(priors, study.classes, study.counts)
        family = family_of(study, options["link"])
        return Problem.of(study, sample, family, options["sampling"], priors)

    @cached_property
    def _multipliers(self) -> Array | None:
        problem = self._problem
        return solve(problem, Method()).multipliers if problem.selected else None

    def _likelihood(self) -> Likelihood:
        return self._problem.likelihood("The likelihood", multipliers=self._multipliers)
