"""The models for ordered classes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Self

from logisticdisc._base.logit_model import LogitModel, choose_sampling
from logisticdisc._base.model import Source, array_source, formula_source
from logisticdisc._data.options import checks_keywords, choose
from logisticdisc._data.study import Request, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.families import FAMILIES, Family
from logisticdisc._parts.families.links import LINKS
from logisticdisc._parts.sampling import Sampling, SeparateSamples
from logisticdisc._parts.sampling.separate import Given
from logisticdisc._parts.sampling.survey import SurveyDesign
from logisticdisc._typing import Data, PerRow, Priors
from logisticdisc.ordinal.results import OrdinalResults


class OrdinalLogit(LogitModel[OrdinalResults]):
    """Ordinal logistic regression: proportional odds, and models for when that fails.

    The default is Walker and Duncan's model, ``logit P(Y <= j) = theta_j - x'b``. In
    every family, a positive slope means higher classes.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The class of each row: numbers, an ordered Categorical, or labels in ``order``.
    exog : array_like or DataFrame, shape (n, p)
        The regressors. A constant column is dropped.
    order : list, optional
        The classes, the lowest first.
    family : {"cumulative", "adjacent", "continuation", "stereotype"}
        The model of the probabilities.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit", "skew"}
        The distribution function F. "skew", for the cumulative family, is Aranda-Ordaz's
        ``1 - (1 + skew e^t)^(-1/skew)``, whose parameter is estimated.
    nonparallel : str or list of str, optional
        The terms w, such as ``"x + z"``, that have a slope for each threshold. They need
        not be in the formula too.
    scale : str or list of str, optional
        The terms z of a location-scale model, which has ``F(t_j / exp(z'g))``. It is for
        the cumulative family.
    sampling : {"mixture", "separate"} or SurveyDesign
        Whether the rows are a random sample, each class was sampled separately, or they
        come from a survey.
    strata : array_like, str or list of str, optional
        The strata within which the classes were sampled. ``priors`` and ``prior_counts``
        are then frames of strata by classes, matched by label.
    priors : "equal", mapping or sequence, optional
        The population's class proportions. Separate sampling needs them, except for the
        slopes of the adjacent and stereotype families.
    prior_counts : mapping or sequence, optional
        In their place, the class counts of a first phase or of a separate survey.
    freq_weights : array_like, optional
        How many cases each row stands for.
    offset : array_like, optional
        Added to ``x'b``.
    missing : {"raise", "drop"}, optional
        What to do with rows that have a missing value. The default is "drop" with a
        formula, else "raise".

    Notes
    -----
    Let theta_j be the threshold between the classes j and j + 1. With parallel terms x,
    non-parallel terms w and offset o, let ``t_j = theta_j - x'b - w'b_j - o``. The
    families are::

        cumulative      P(Y <= j) = F(t_j)
        adjacent        log P(Y = j) / P(Y = j + 1) = t_j
        continuation    P(Y = j | Y >= j) = F(t_j)
        stereotype      log P(s) / P(lowest) = a_s + score_s (x'b + o)

    The stereotype model (Anderson, 1984) estimates the scores, with 0 for the lowest
    class and 1 for the highest. Scale terms z turn the cumulative model into McCullagh's
    (1980), ``P(Y <= j) = F(t_j / exp(z'g))``.

    The fit is by maximum likelihood, and the covariance is by default the inverse of the
    observed information. Under separate sampling with priors, ``loglike`` is the
    constrained likelihood with any Lagrange multipliers held at their estimates.

    References
    ----------
    Walker, S. H. and Duncan, D. B. (1967). Estimation of the probability of an event as
    a function of several independent variables. *Biometrika* 54, 167-179.

    McCullagh, P. (1980). Regression models for ordinal data. *Journal of the Royal
    Statistical Society, Series B* 42, 109-142.

    Anderson, J. A. (1984). Regression and ordered categorical variables. *Journal of the
    Royal Statistical Society, Series B* 46, 1-30.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> res = ld.OrdinalLogit.from_formula(
    ...     "severity ~ np.log(exposure)", ld.datasets.load("pneumo"), freq_weights="n"
    ... ).fit()
    >>> res.thresholds.round(3).to_dict()
    {'normal|mild': 9.676, 'mild|severe': 10.582}
    >>> res = ld.OrdinalLogit.from_formula(
    ...     "progress ~ attack_length + pain_change + lordosis",
    ...     ld.datasets.load("backpain"),
    ...     family="stereotype",
    ... ).fit()
    >>> res.scores.round(2).tolist()
    [0.0, 0.69, 0.65, 0.49, 0.86, 1.0]
    """

    _kind = "OrdinalLogit"
    _results = OrdinalResults

    @checks_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        order: Sequence[Hashable] | None = None,
        family: str = "cumulative",
        link: str = "logit",
        nonparallel: str | Sequence[str] | None = None,
        scale: str | Sequence[str] | None = None,
        sampling: str | SurveyDesign | Sampling = "mixture",
        strata: PerRow = None,
        priors: Priors = None,
        prior_counts: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._setup(
            array_source(endog, exog),
            order=order,
            family=family,
            link=link,
            nonparallel=nonparallel,
            scale=scale,
            sampling=sampling,
            strata=strata,
            priors=priors,
            prior_counts=prior_counts,
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
        )

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: PerRow = None,
        *,
        eval_env: int | Mapping[str, object] = 0,
        progress: bool = True,
        order: Sequence[Hashable] | None = None,
        family: str = "cumulative",
        link: str = "logit",
        nonparallel: str | Sequence[str] | None = None,
        scale: str | Sequence[str] | None = None,
        sampling: str | SurveyDesign | Sampling = "mixture",
        strata: PerRow = None,
        priors: Priors = None,
        prior_counts: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            Such as ``"severity ~ np.log(exposure)"``, in patsy's language. It runs as code.
        data : DataFrame
            Or a dict of columns, a Polars frame, an Arrow table or a Dask DataFrame.
        subset : array_like or str, optional
            The rows to use: a mask, the name of a column that holds one, or index labels.
        eval_env : int or mapping
            Where the formula's other names are: so many calls up, or in a mapping.
        progress : bool
            Whether passes over a Dask frame show a bar.
        order, family, link, nonparallel, scale
            The model, as in :class:`OrdinalLogit`.
        sampling, strata, priors, prior_counts, freq_weights, offset, missing
            The options of :class:`OrdinalLogit`. A per-row input may be a column's name.

        Returns
        -------
        OrdinalLogit
            Ready to :meth:`fit`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> model = ld.OrdinalLogit.from_formula(
        ...     "severity ~ exposure", ld.datasets.load("pneumo"),
        ...     family="adjacent", freq_weights="n",
        ... )
        >>> model.fit().params.round(2).to_dict()
        {'exposure': 0.06, 'normal|mild': 3.56, 'mild|severe': 1.96}
        """
        return cls._from_source(
            formula_source(formula, data, subset=subset, eval_env=eval_env),
            progress=progress,
            order=order,
            family=family,
            link=link,
            nonparallel=nonparallel,
            scale=scale,
            sampling=sampling,
            strata=strata,
            priors=priors,
            prior_counts=prior_counts,
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
        )

    def _setup(
        self,
        source: Source,
        *,
        order: Sequence[Hashable] | None,
        family: str,
        link: str,
        nonparallel: str | Sequence[str] | None,
        scale: str | Sequence[str] | None,
        sampling: str | SurveyDesign | Sampling,
        strata: PerRow,
        priors: Priors,
        prior_counts: Priors,
        freq_weights: PerRow,
        offset: PerRow,
        missing: str | None,
    ) -> None:
        family_class = _choose_family(
            family,
            link=link,
            has_nonparallel=nonparallel is not None,
            has_scale=scale is not None,
        )
        given = Given(strata=strata, priors=priors, prior_counts=prior_counts)
        request = Request(
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
            own_intercept=True,
            is_ordinal=True,
            order=order,
            nonparallel=nonparallel,
            scale=scale,
        )
        self._read(
            source,
            request,
            sampling=_choose_design(sampling, given),
            build_family=partial(_build_family, family_class, link),
        )

    def _init_options(self, block: Block) -> dict[str, object]:
        family, design = self._problem.family, self._study.design
        if design.n_scale:
            raise ValueError(
                "A model with scale= cannot be built again from its exog, which repeats "
                "those columns. Build it from the data."
            )
        n_columns = len(design.names)
        nonparallel = range(n_columns - design.n_nonparallel, n_columns)
        options = {"family": family.name, **family.to_state()}
        if family.chosen_by is not None:
            options = {"link": family.chosen_by}
        return super()._init_options(block) | {
            **options,
            "nonparallel": [f"x{column + 1}" for column in nonparallel] or None,
        }


def _choose_design(sampling: str | SurveyDesign | Sampling, given: Given) -> Sampling:
    """Give the sampling design. Only separate sampling takes strata and priors."""
    if isinstance(sampling, str) and sampling == "separate":
        return SeparateSamples(given=given)
    design = choose_sampling(sampling, ("mixture", "separate"))
    for option, value in given._asdict().items():
        if value is not None:
            raise ValueError(
                f"{option} are for sampling='separate'. To move a cohort's "
                "probabilities to another population, use predict(priors=...)."
            )
    return design


def _choose_family(
    name: str, *, link: str, has_nonparallel: bool, has_scale: bool
) -> type[Family]:
    """Refuse options that the named family lacks, and give the one that has them all."""
    offered = {
        key: family
        for key, family in FAMILIES.items()
        if family.is_ordinal and family.chosen_by is None
    }
    choose("family", name, offered)
    choose("link", link, [*LINKS, "skew"])

    requested = {}  # each option in use, and how a message quotes it
    if link != "logit":
        requested["link"] = f"link={link!r}"
    if link == "skew":
        requested["skew"] = "link='skew'"
    if has_nonparallel:
        requested["nonparallel"] = "nonparallel="
    if has_scale:
        requested["scale"] = "scale="

    for option, quoted in requested.items():
        if option not in offered[name].options:
            others = [repr(key) for key in offered if option in offered[key].options]
            raise ValueError(
                f"family={name!r} does not take {quoted}. Leave it out, or use "
                f"family={' or '.join(others)}."
            )

    # These options each have a family of their own. The skew's can have a scale too.
    for option in ("skew", "scale"):
        if option in requested:
            return next(each for each in FAMILIES.values() if each.chosen_by == option)
    return offered[name]


def _build_family(
    family_class: type[Family], link: str, study: Study
) -> tuple[Family, list[str]]:
    """Give the family for the classes and columns that were read, with no warnings."""
    return family_class.of(len(study.classes), study.design, {"link": link}), []
