"""Surveys: sampling weights, with clusters drawn within strata."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Literal, NamedTuple, Self

import numpy as np

from logisticdisc._data.alignment import column_names
from logisticdisc._data.design_labels import label_notes, source_columns, with_notes
from logisticdisc._data.messages import listing
from logisticdisc._data.options import choose
from logisticdisc._data.study import Reader, Sample, Study
from logisticdisc._data.survey_frame import SurveyFrame, read_survey_frame
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.groups import sum_by
from logisticdisc._parts.part import NOT_SAVED, Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling, Units, sample_proportions
from logisticdisc._parts.sampling.row_values import RowValues, totals_by, weighted
from logisticdisc._parts.sampling.survey_domain import (
    ClusterWeights,
    notes_on_empty_clusters,
    uneven_clusters_message,
)
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array, Facts, PerRow

# Beyond these, a total of the weights could overflow, or underflow, when it is scaled.
_LEAST_TOTAL_WEIGHT = 1e-250
_MOST_TOTAL_WEIGHT = 1e250
# A stratum was sampled in proportion if it is within this share, or one unit, of its due.
_PROPORTIONAL = 0.1
_WEIGHTS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class SurveyDesign:
    """How a survey was drawn. Pass it as ``sampling=`` to MixtureLogit or OrdinalLogit.

    The fit maximises the weighted log-likelihood, with standard errors by Taylor
    linearisation (Binder, 1983). Its tests and intervals use t and F on the design's
    degrees of freedom, clusters less strata. To study a subpopulation, give the model
    the whole survey and ``subset=``, so that all the clusters are counted.

    With a formula, each per-row input may be the name of a column.

    Parameters
    ----------
    weights : str, array_like or None
        The sampling weights, on any scale. None gives all rows one weight, with a
        warning if ``population_size`` shows that the strata were sampled unequally.
    strata : str, list of str or array_like, optional
        The strata within which clusters were drawn.
    clusters : str or array_like, optional
        The primary sampling units. They are nested in the strata, so two strata may use
        the same labels. Without them, rows were drawn one by one.
    population_size : str, number, array_like or mapping, optional
        For the finite population correction: how many clusters, or else units, each
        row's stratum has in the population. A mapping gives them by stratum.
    lonely : {"raise", "center"}
        What to do with a stratum that has one cluster, and so no variance of its own:
        refuse it, or measure it from the overall mean, which is conservative.

    Notes
    -----
    The estimate maximises ``sum_i w_i log P(y_i | x_i)``, with sampling weights w. Let B
    be the weighted observed information, and ``z_hc`` the weighted score of cluster c,
    one of the ``n_h`` that were drawn in stratum h. The covariance is ``B^-1 S B^-1``,
    where::

        S = sum_h (1 - f_h) n_h / (n_h - 1) sum_c (z_hc - m_h) (z_hc - m_h)'

    Here ``m_h`` is the mean of the stratum's z, and ``f_h`` is ``n_h`` over
    ``population_size``, or else 0. A cluster that has no row in the fit still counts in
    ``n_h``, with z = 0. Under ``lonely="center"``, a stratum with one cluster adds
    ``(1 - f_h) z z'``.

    There are ``d = sum_h (n_h - 1)`` degrees of freedom. Wald's statistic W for q
    constraints is tested as ``F = (d - q + 1) W / (d q)``, on q and ``d - q + 1``.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from
    complex surveys. *International Statistical Review* 51, 279-292.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> design = ld.SurveyDesign("weight", strata="stratum", clusters="psu")
    >>> res = ld.MixtureLogit.from_formula(
    ...     "high_chol ~ race + age + sex", ld.datasets.load("nhanes"), sampling=design
    ... ).fit()
    >>> print(f"{res.bse['sex[T.female]']:.4f} on {res.df_resid} df")
    0.0846 on 16 df
    """

    weights: PerRow
    _: KW_ONLY
    strata: PerRow = None
    clusters: PerRow = None
    population_size: PerRow | Mapping[Hashable, float] = None
    lonely: Literal["raise", "center"] = "raise"

    def __post_init__(self) -> None:
        choose("lonely", self.lonely, ("raise", "center"))

    def __repr__(self) -> str:
        arguments = []
        for each in fields(self):
            value = getattr(self, each.name)
            if value is None:
                continue
            is_short = np.isscalar(value) or bool(column_names(value, each.name))
            shown = repr(value) if is_short else "..."
            arguments.append(f"{each.name}={shown}")
        return f"SurveyDesign({', '.join(arguments)})"


@dataclass(frozen=True, kw_only=True)
class Survey(Sampling):
    """A stratified sample of clusters. A block's weights are scaled to a mean of 1.

    Once bound, the named column "strata" holds codes, and "clusters" holds codes that
    run through one stratum after another.

    Attributes
    ----------
    sizes : array
        The number of each stratum's clusters in the whole survey, ``n_h``.
    fractions : array
        Their share of the population's, ``f_h``; 0 with no finite population correction.
    clustered : bool
        Whether a cluster can be more than one row.
    occupied : int
        The clusters that hold a row of this fit.
    population : float or None
        The sum of the weights, as they were given; None if there were none.
    class_rows : array
        The rows of each class.
    sources : dict
        The columns that each input came from, in words; empty if it was an array.
    uneven : str, optional
        The warning for its fits, if the rows used lie mostly in a few clusters.
    design : SurveyDesign, optional
        The user's, until the rows are read.
    """

    sizes: Array = field(default_factory=lambda: np.empty(0))
    fractions: Array = field(default_factory=lambda: np.empty(0))
    clustered: bool = False
    occupied: int = 0
    population: float | None = None
    class_rows: Array = field(default_factory=lambda: np.empty(0))
    sources: dict[str, str] = field(default_factory=dict)
    uneven: str | None = None
    design: SurveyDesign | None = field(default=None, metadata=NOT_SAVED)

    name = "survey"
    default_covariance = "linearized"
    has_sampling_weights = True
    properties = frozenset(
        {
            Property.PROSPECTIVE_FIT,
            Property.LIKELIHOOD_FOR_INTERCEPTS,
            Property.NULL_MODEL,
            Property.DESIGN_BASED_VARIANCE,
            Property.RESAMPLING_UNITS,
            Property.RISKS,
            Property.POPULATION_WEIGHTS,
            Property.CLASS_PROPORTIONS,
        }
    )

    @property
    def explanations(self) -> Explanations:
        """What to do without a likelihood, or rows that are independent."""
        cause = "is not valid for a survey, whose weighted sum is not a log-likelihood."
        use_wald = f"{cause} Use wald_test(), wald_test_terms() or method='wald'."
        return {
            Property.TRUE_LIKELIHOOD: f"{cause} Use method='newton', with fewer terms or "
            "merged classes.",
            Property.INDEPENDENT_UNITS: "is not possible for a survey, whose SurveyDesign "
            "gives its covariance. Leave cov_type out, and give any clusters to the "
            "design.",
            Property.MOVABLE_PRIORS: "is not possible for a survey, whose weights already "
            "describe a population. predict(priors=...) moves its probabilities to "
            "another.",
            "likelihood ratio": use_wald,
            "information criteria": use_wald,
            "deviance": use_wald,
            "goodness of fit": f"{cause} Add terms, and test them with wald_test().",
            "residuals": "is not available for a survey, since it would take the weights "
            "for counts. Compare predict() with the observed classes.",
            "update": f"{cause} Fit again on all the data, with their design.",
            "densities": f"{cause} Use an unweighted sample.",
        }

    # Reading the study

    def inputs(self) -> Mapping[str, PerRow]:
        """Give the weights, and any strata and clusters."""
        given = {
            role: getattr(self.design, role)
            for role in ("weights", "strata", "clusters")
        }
        return {role: value for role, value in given.items() if value is not None}

    def bind(
        self, reader: Reader, study: Study, sample: Sample
    ) -> tuple[Self, Study, Sample]:
        """Count the clusters of the whole table, code them, and scale the weights."""
        design = self.design
        assert design is not None
        if study.weights:
            raise ValueError(
                "freq_weights, or counts as the response, cannot go with a SurveyDesign. "
                "Give each respondent a row, and the sampling weights to the design."
            )
        inputs = self.inputs()
        sources = {
            role: listing(source_columns(value, role)) for role, value in inputs.items()
        }
        frame = read_survey_frame(reader, inputs, design.population_size)
        if design.lonely == "raise":
            _refuse_lonely(frame, sources)

        sample = sample.map(partial(_with_codes, frame))
        of_block = partial(_totals, len(study.classes), frame.n_codes)
        class_weights, class_rows, weights_by_code, rows_by_code = sample.rows.reduce(
            of_block
        )
        if not _LEAST_TOTAL_WEIGHT < class_weights.max() < _MOST_TOTAL_WEIGHT:
            raise ValueError("The weights are too large or small to add. Rescale them.")
        total_weight = class_weights.sum()

        occupied_codes = np.flatnonzero(rows_by_code)
        if frame.clustered:
            n_occupied = len(occupied_codes)
            occupied_strata = np.unique(
                _strata_of_clusters(frame.sizes, occupied_codes)
            )
        else:
            n_occupied = study.n_rows
            occupied_strata = occupied_codes
        bound = type(self)(
            sizes=frame.sizes,
            fractions=frame.fractions,
            clustered=frame.clustered,
            occupied=n_occupied,
            population=None if design.weights is None else float(total_weight),
            class_rows=class_rows,
            sources=sources,
        )
        _require_variance(bound, occupied_strata)
        notes = label_notes(frame.strata, role="strata", given=design.strata)
        if frame.labels is not None:
            notes += label_notes(frame.labels, role="clusters", given=design.clusters)
        if design.weights is None:
            notes += _notes_on_fractions(frame, occupied_strata)
        notes += notes_on_empty_clusters(frame.sizes, occupied_strata, n_occupied)
        uneven = _uneven_message(frame, weights=weights_by_code, rows=rows_by_code)

        scale = study.n_rows / total_weight
        study = replace(with_notes(study, notes), counts=class_weights * scale)
        sample = sample.map(partial(_with_scaled_weights, scale))
        return replace(bound, uneven=uneven), study, sample

    def proportions(self, model: Specification) -> Array:
        """Give the weighted proportions."""
        return sample_proportions(model.study)

    # Variances

    @property
    def df(self) -> int:
        """Clusters less strata."""
        return int((self.sizes - 1).sum())

    def variance(self, rows: Rows, values: RowValues, width: int) -> Array:
        """Give the variance of a weighted total, from those of its clusters.

        With clusters' totals z, their sum ``t_h`` in stratum h, and the factor
        ``a_h = (1 - f_h) n_h / (n_h - 1)``, it is

            sum_h a_h (sum_c z_hc z_hc' - t_h t_h' / n_h).
        """
        sizes = self.sizes
        factors = (1 - self.fractions) * sizes / np.maximum(sizes - 1, 1)
        if self.clustered:
            products, stratum_totals = rows.reduce(
                partial(_cluster_totals, values),
                _merged_cluster_totals,
                width=width,
                finish=partial(_moments_of_clusters, sizes, factors),
            )
        else:
            of_block = partial(_moments_of_rows, values, factors)
            products, stratum_totals = rows.reduce(of_block, width=width)
        # A lonely cluster is measured from the overall mean, which is 0.
        centring_factors = np.where(sizes > 1, factors / sizes, 0.0)
        return products - gram(stratum_totals, weights=centring_factors)

    def resampling_units(self, block: Block) -> Units:
        """Draw clusters within strata, those with no row here included."""
        return Units(
            strata=block.columns["strata"],
            clusters=block.columns.get("clusters"),
            rescaled=True,
            sizes=self.sizes,
        )

    # The summary

    def class_counts(self, study: Study) -> Array:
        """Count the rows."""
        return self.class_rows

    def describe(self, model: Specification) -> Facts:
        """State the design, what the fit left empty, and what the risks refer to."""
        population = "the surveyed population"
        if self.population is None:
            weights = "equal weights"
        else:
            source = self.sources.get("weights")
            weights = f"weights {source}" if source else "weights"
            population += f" (the weights of these rows sum to {self.population:,.10g})"
        return [
            ("Sampling", f"survey, with {weights}"),
            ("Design", self._describe_clusters()),
            ("Population", f"risks and intercepts refer to {population}"),
        ]

    def _describe_clusters(self) -> str:
        """Count the clusters, the strata and the degrees of freedom."""
        n_clusters = int(self.sizes.sum())
        n_strata = len(self.sizes)
        if self.clustered:
            drawn = f"{n_clusters:,} clusters{_of_source(self.sources, 'clusters')}"
        else:
            drawn = f"{n_clusters:,} units"
        if n_strata > 1:
            drawn += f" in {n_strata:,} strata{_of_source(self.sources, 'strata')}"

        phrases = [drawn]
        if self.occupied < n_clusters:
            phrases.append(f"{n_clusters - self.occupied:,} with no row in this fit")
        n_lonely = int(_is_lonely(self.sizes, self.fractions).sum())
        if n_lonely:
            phrases.append(
                f"{n_lonely:,} alone in a stratum, and measured from the mean"
            )
        if self.fractions.any():
            phrases.append("with a finite population correction")
        phrases.append(f"{self.df:,} degrees of freedom")
        return "; ".join(phrases)

    @property
    def priors_source(self) -> str:
        """Where the class proportions came from."""
        return "the survey's weighted proportions"


# Reading and checking a survey


def _of_source(sources: Mapping[str, str], role: str) -> str:
    """Give " of 'psu'" for an input that came from that column, and otherwise nothing."""
    source = sources.get(role)
    return f" of {source}" if source else ""


def _is_lonely(sizes: Array, fractions: Array) -> Array:
    """Mark the strata with one cluster, unless that is all their population."""
    return (sizes == 1) & (fractions < 1)


def _refuse_lonely(frame: SurveyFrame, sources: Mapping[str, str]) -> None:
    is_lonely = _is_lonely(frame.sizes, frame.fractions)
    has_strata = len(frame.sizes) > 1
    if has_strata and is_lonely.any():
        strata = listing(frame.strata[is_lonely]) + _of_source(sources, "strata")
        unit = "cluster" if frame.clustered else "row"
        raise ValueError(
            f"The stratum {strata} has only one {unit}, so its variance cannot be "
            "estimated. Merge it with a like stratum, or pass lonely='center'. For a "
            "subpopulation, give the whole survey and subset=."
        )


def _require_variance(survey: Survey, occupied_strata: Array) -> None:
    """Refuse rows from which no sampling variance can be estimated, or that have none."""
    if survey.occupied < 2 or survey.df == 0:
        raise ValueError(
            "A survey's standard errors need rows from two or more clusters, and a "
            "stratum with two or more. Widen the subset, or merge strata."
        )
    if (survey.fractions[occupied_strata] == 1).all():
        raise ValueError(
            "population_size equals the number sampled in every stratum, so this is a "
            "census, with no sampling error. Leave population_size out."
        )


def _notes_on_fractions(frame: SurveyFrame, occupied_strata: Array) -> list[str]:
    """Warn if a survey with no weights drew its strata at unequal rates."""
    strata = occupied_strata[frame.fractions[occupied_strata] > 0]
    if len(strata) < 2:
        return []
    sizes = frame.sizes[strata]
    weights = 1 / frame.fractions[strata]
    population = sizes * weights
    due = population * sizes.sum() / population.sum()
    if (np.abs(sizes - due) <= np.maximum(_PROPORTIONAL * due, 1)).all():
        return []
    heaviest_first = np.argsort(-weights, kind="stable")
    shown = ", ".join(
        f"{weights[each]:.6g} for {listing(frame.strata[[strata[each]]])}"
        for each in heaviest_first[:_WEIGHTS_SHOWN]
    )
    if len(strata) > _WEIGHTS_SHOWN:
        shown += f", and so on down to {weights.min():.6g}"
    return [
        "population_size shows that the strata were sampled at unequal rates, but there "
        "are no weights, so the estimates describe the sample and not the population. "
        f"Weigh each row by its stratum's N/n: {shown}. If all rows did have the same "
        "chance, pass weights=1."
    ]


def _uneven_message(frame: SurveyFrame, *, weights: Array, rows: Array) -> str | None:
    """Warn if the rows used lie mostly in a few clusters, from each one's totals."""
    if not frame.clustered:
        return None
    strata = _strata_of_clusters(frame.sizes, np.arange(len(weights)))
    clusters = ClusterWeights(
        strata=strata,
        fractions=frame.fractions[strata],
        shares=weights / weights.sum(),
        rows=rows,
    )
    return uneven_clusters_message(clusters)


def _strata_of_clusters(sizes: Array, clusters: Array) -> Array:
    """Give each cluster's stratum. Their codes run through one stratum after another."""
    return np.searchsorted(np.cumsum(sizes), clusters, side="right")


def _with_codes(frame: SurveyFrame, block: Block) -> Block:
    return block.with_columns(**frame.codes(block.columns, len(block.y)))


def _totals(
    n_classes: int, n_codes: int, block: Block
) -> tuple[Array, Array, Array, Array]:
    """Give the weight and rows of each class, and of each cluster or else stratum."""
    columns = block.columns
    codes = columns.get("clusters", columns["strata"])
    return (
        np.bincount(block.y, weights=columns.get("weights"), minlength=n_classes),
        np.bincount(block.y, minlength=n_classes),
        np.bincount(codes, weights=columns.get("weights"), minlength=n_codes),
        np.bincount(codes, minlength=n_codes),
    )


def _with_scaled_weights(scale: float, block: Block) -> Block:
    """Make the named column of sampling weights, times ``scale``, the block's weights."""
    columns = dict(block.columns)
    weights = columns.pop("weights", None)
    return block._replace(
        weights=None if weights is None else weights * scale, columns=columns
    )


# The sums behind a variance


class _ClusterTotals(NamedTuple):
    """The codes of some clusters, and the weighted total z of each."""

    codes: Array
    totals: Array


def _cluster_totals(values: RowValues, block: Block) -> _ClusterTotals:
    codes, totals = totals_by(block.columns["clusters"], weighted(values, block))
    return _ClusterTotals(codes, totals)


def _merged_cluster_totals(
    first: _ClusterTotals, second: _ClusterTotals
) -> _ClusterTotals:
    """Join the totals of two blocks, which may share clusters."""
    codes, totals = totals_by(
        labels=np.concatenate([first.codes, second.codes]),
        values=np.concatenate([first.totals, second.totals]),
    )
    return _ClusterTotals(codes, totals)


def _moments_of_clusters(
    sizes: Array, factors: Array, clusters: _ClusterTotals
) -> tuple[Array, Array]:
    strata = _strata_of_clusters(sizes, clusters.codes)
    return _moments(clusters.totals, strata, factors)


def _moments_of_rows(
    values: RowValues, factors: Array, block: Block
) -> tuple[Array, Array]:
    """Give `_moments` where each row is a cluster."""
    return _moments(weighted(values, block), block.columns["strata"], factors)


def _moments(totals: Array, strata: Array, factors: Array) -> tuple[Array, Array]:
    """Give ``sum_h a_h sum_c z_hc z_hc'``, and each stratum's total ``t_h``."""
    products = gram(totals, weights=factors[strata])
    return products, sum_by(strata, totals, len(factors))
