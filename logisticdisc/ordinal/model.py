"""The models for ordered classes."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Self

from logisticdisc._base.logit_model import LogitModel, choose_sampling
from logisticdisc._base.model import Source, array_source, formula_source
from logisticdisc._data.options import checks_keywords, choose
from logisticdisc._data.study import Request, Study
from logisticdisc._parts.families import FAMILIES, Family
from logisticdisc._parts.families.links import LINKS
from logisticdisc._parts.sampling import Sampling, SeparateSamples
from logisticdisc._parts.sampling.separate import Given
from logisticdisc._typing import Data, PerRow, Priors, State
from logisticdisc.ordinal.results import OrdinalResults


class OrdinalLogit(LogitModel[OrdinalResults]):
    """Ordinal logistic regression: proportional odds, and models for when that fails.

    A positive slope always means higher classes. With ``t_j = theta_j - x'b - w'b_j``:

    - ``"cumulative"``, Walker and Duncan's model, has ``P(Y <= j) = F(t_j)``;
    - ``"adjacent"`` has ``log P(Y = j) / P(Y = j + 1) = t_j``;
    - ``"continuation"`` has ``P(Y = j | Y >= j) = F(t_j)``;
    - ``"stereotype"``, Anderson's, has ``log P(s) / P(lowest) = a_s + score_s x'b``.

    Under separate sampling with priors, ``loglike`` is the constrained likelihood with
    any Lagrange multipliers held at their estimates.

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
        sampling: str | Sampling = "mixture",
        strata: PerRow = None,
        priors: Priors = None,
        prior_counts: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._setup(
            array_source(endog, exog),
            order,
            family,
            link,
            nonparallel,
            scale,
            sampling,
            strata,
            priors,
            prior_counts,
            freq_weights,
            offset,
            missing,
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
        sampling: str | Sampling = "mixture",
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
        source = formula_source(formula, data, subset, eval_env)
        return cls._from_source(
            source,
            progress,
            order,
            family,
            link,
            nonparallel,
            scale,
            sampling,
            strata,
            priors,
            prior_counts,
            freq_weights,
            offset,
            missing,
        )

    def _setup(
        self,
        source: Source,
        order: Sequence[Hashable] | None,
        family: str,
        link: str,
        nonparallel: str | Sequence[str] | None,
        scale: str | Sequence[str] | None,
        sampling: str | Sampling,
        strata: PerRow,
        priors: Priors,
        prior_counts: Priors,
        freq_weights: PerRow,
        offset: PerRow,
        missing: str | None,
    ) -> None:
        name = _family_name(family, link, nonparallel, scale)
        design = choose_sampling(sampling, ("mixture", "separate"))
        given = Given(strata, priors, prior_counts)
        if isinstance(sampling, str) and sampling == "separate":
            design = SeparateSamples(given=given)
        elif stated := [
            name for name in given._fields if getattr(given, name) is not None
        ]:
            raise ValueError(
                f"{stated[0]} are for sampling='separate'. To move a cohort's "
                "probabilities to another population, use predict(priors=...)."
            )
        request = Request(
            freq_weights, offset, missing, True, True, order, nonparallel, scale=scale
        )
        self._read(source, request, design, partial(_family, name, {"link": link}))


def _family_name(family: str, link: str, nonparallel: object, scale: object) -> str:
    """Refuse options that the family lacks, and name the family that has them all."""
    offered = [
        name
        for name, kind in FAMILIES.items()
        if kind.is_ordinal and kind.chosen_by is None
    ]
    choose("family", family, offered)
    choose("link", link, [*LINKS, "skew"])
    asked = {
        "link": link != "logit" and f"link={link!r}",
        "skew": link == "skew" and "link='skew'",
        "nonparallel": nonparallel is not None and "nonparallel=",
        "scale": scale is not None and "scale=",
    }
    for option, words in asked.items():
        if words and option not in FAMILIES[family].options:
            others = [name for name in offered if option in FAMILIES[name].options]
            raise ValueError(
                f"family={family!r} does not take {words}. Leave it out, or use "
                f"family={' or '.join(map(repr, others))}."
            )
    for option in ("skew", "scale"):  # the skew's family can have a scale too
        if asked[option]:
            return next(
                name for name, kind in FAMILIES.items() if kind.chosen_by == option
            )
    return family


def _family(name: str, options: State, study: Study) -> tuple[Family, list[str]]:
    return FAMILIES[name].of(len(study.classes), study.design, options), []
