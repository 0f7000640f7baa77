"""Surveys: sampling weights, with clusters drawn within strata."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Literal, Self

import numpy as np
from scipy import special

from logisticdisc._data.alignment import column_names
from logisticdisc._data.frames import listing
from logisticdisc._data.options import choose
from logisticdisc._data.study import Reader, Sample, Study
from logisticdisc._data.survey_frame import SurveyFrame, read_survey_frame
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.groups import sum_by
from logisticdisc._parts.part import NOT_SAVED, Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling, Units, sample_proportions
from logisticdisc._parts.sampling.row_values import RowValues, totals_by, weighted
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array, Facts, PerRow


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
        The sampling weights, on any scale. None gives all rows one weight.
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
        shown = [
            f"{name}={value!r}"
            if np.isscalar(value) or column_names(value, name)
            else f"{name}=..."
            for name, value in vars(self).items()
            if value is not None
        ]
        return f"SurveyDesign({', '.join(shown)})"


@dataclass(frozen=True)
class Survey(Sampling):
    """A stratified sample of clusters. A block's weights are scaled to a mean of 1.

    Once bound, the named column "strata" holds codes, and "clusters" holds codes that
    run through one stratum after another.

    Attributes
    ----------
    sizes, fractions : array
        Each stratum's clusters in the whole survey, and their share of the population's.
    clustered : bool
        Whether a cluster can be more than one row.
    occupied : int
        The clusters that hold a row of this fit.
    population : float
        The sum of the weights, as they were given.
    class_rows : array
        The rows of each class.
    sources : dict
        The columns that the inputs came from.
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
        design, inputs = self.design, self.inputs()
        assert design is not None
        if study.weights:
            raise ValueError(
                "freq_weights, or counts as the response, cannot go with a SurveyDesign. "
                "Give each respondent a row, and the sampling weights to the design."
            )
        sources = {
            role: listing(
                [value] if isinstance(value, str) else column_names(value, role)
            )
            for role, value in inputs.items()
        }
        frame = read_survey_frame(reader, inputs, design.population_size)
        if design.lonely == "raise":
            _refuse_lonely(frame, sources)
        sample = sample.map(partial(_coded, frame))
        totals, rows, by_unit = sample.rows.reduce(
            partial(_totals, len(study.classes), frame.n_codes)
        )
        if not 1e-250 < totals.max() < 1e250:
            raise ValueError("The weights are too large or small to add. Rescale them.")
        scale = study.n_rows / totals.sum()
        bound = type(self)(
            frame.sizes,
            frame.fractions,
            frame.clustered,
            int((by_unit > 0).sum()) if frame.clustered else study.n_rows,
            None if design.weights is None else float(totals.sum()),
            rows,
            sources,
        )
        held = np.flatnonzero(by_unit)
        notes = bound._check_df(
            np.unique(bound._strata_of(held)) if frame.clustered else held
        )
        study = replace(study, counts=totals * scale, notes=study.notes + notes)
        return bound, study, sample.map(partial(_scaled, scale))

    def _strata_of(self, clusters: Array) -> Array:
        return np.searchsorted(np.cumsum(self.sizes), clusters, side="right")

    def _check_df(self, strata: Array) -> list[str]:
        """Refuse rows that give no variance; warn if their ``strata`` give too few df."""
        own = int((self.sizes[strata] - 1).sum())
        if self.occupied < 2 or not self.df:
            raise ValueError(
                "A survey's standard errors need rows from two or more clusters, and a "
                "stratum with two or more. Widen the subset, or merge strata."
            )
        if (self.fractions[strata] == 1).all():
            raise ValueError(
                "population_size equals the number sampled in every stratum, so this is a "
                "census, with no sampling error. Leave population_size out."
            )
        own = min(own, self.occupied - 1)
        if own and special.stdtr(own, special.stdtrit(self.df, 0.975)) >= 0.965:
            return []
        return [
            f"The rows used lie in {self.occupied:,} clusters of {len(strata):,} strata, "
            f"which give at most {own} degrees of freedom, not the design's {self.df}. So "
            "the intervals are too narrow. Widen the subset, or take the strata that have "
            "none of its rows out of the table."
        ]

    def proportions(self, model: Specification) -> Array:
        """Give the weighted proportions."""
        return sample_proportions(model.study)

    # Variances

    @property
    def df(self) -> int:
        """Clusters less strata."""
        return int((self.sizes - 1).sum())

    def variance(self, rows: Rows, values: RowValues, width: int) -> Array:
        """Give the variance of a weighted total, from its clusters' within each stratum."""
        sizes = self.sizes
        factors = (1 - self.fractions) * sizes / np.maximum(sizes - 1, 1)
        if self.clustered:
            products, totals = rows.reduce(
                partial(_cluster_totals, values),
                _merge_totals,
                width=width,
                finish=partial(_cluster_moments, self._strata_of, factors),
            )
        else:
            products, totals = rows.reduce(
                partial(_row_moments, values, factors), width=width
            )
        # A lonely cluster is measured from the overall mean, which is 0.
        return products - gram(totals, factors / sizes * (sizes > 1))

    def resampling_units(self, block: Block) -> Units:
        """Draw clusters within strata, those with no row here included."""
        return Units(
            block.columns["strata"], block.columns.get("clusters"), True, self.sizes
        )

    # The summary

    def class_counts(self, study: Study) -> Array:
        """Count the rows."""
        return self.class_rows

    def describe(self, model: Specification) -> Facts:
        """State the design, what the fit left empty, and what the risks refer to."""

        def named(role: str) -> str:
            return f" of {source}" if (source := self.sources.get(role)) else ""

        total, strata = int(self.sizes.sum()), len(self.sizes)
        units = (
            f"{total:,} {'clusters' + named('clusters') if self.clustered else 'units'}"
        )
        parts = [units + f" in {strata:,} strata{named('strata')}" * (strata > 1)]
        if self.occupied < total:
            parts.append(f"{total - self.occupied:,} with no row in this fit")
        if lonely := int(((self.sizes == 1) & (self.fractions < 1)).sum()):
            parts.append(f"{lonely:,} alone in a stratum, and measured from the mean")
        if self.fractions.any():
            parts.append("with a finite population correction")
        weights, refers = "equal weights", "the surveyed population"
        if self.population is not None:
            weights = f"weights{named('weights').removeprefix(' of')}"
            refers += f" (the weights of these rows sum to {self.population:,.10g})"
        return [
            ("Sampling", f"survey, with {weights}"),
            ("Design", "; ".join([*parts, f"{self.df:,} degrees of freedom"])),
            ("Population", f"risks and intercepts refer to {refers}"),
        ]

    @property
    def priors_source(self) -> str:
        """Where the class proportions came from."""
        return "the survey's weighted proportions"


def _refuse_lonely(frame: SurveyFrame, sources: Mapping[str, str]) -> None:
    lonely = (frame.sizes == 1) & (frame.fractions < 1)
    if lonely.any() and len(lonely) > 1:
        source = f" of {sources['strata']}" * bool(sources["strata"])
        raise ValueError(
            f"The stratum {listing(frame.strata[lonely])}{source} has only one "
            f"{'cluster' if frame.clustered else 'row'}, so its variance cannot be "
            "estimated. Merge it with a like stratum, or pass lonely='center'. For a "
            "subpopulation, give the whole survey and subset=."
        )


def _coded(frame: SurveyFrame, block: Block) -> Block:
    return block.with_columns(**frame.codes(block.columns, len(block.y)))


def _totals(k: int, count: int, block: Block) -> tuple[Array, Array, Array]:
    """Give each class's weight and rows, and the rows of each cluster, or else stratum."""
    columns = block.columns
    return (
        np.bincount(block.y, columns.get("weights"), k),
        np.bincount(block.y, None, k),
        np.bincount(columns.get("clusters", columns["strata"]), None, count),
    )


def _scaled(scale: float, block: Block) -> Block:
    columns = dict(block.columns)
    weights = columns.pop("weights", None)
    return block._replace(
        weights=None if weights is None else weights * scale, columns=columns
    )


def _cluster_totals(values: RowValues, block: Block) -> tuple[Array, Array]:
    return totals_by(block.columns["clusters"], weighted(values, block))


def _merge_totals(*parts: tuple[Array, Array]) -> tuple[Array, Array]:
    return totals_by(*map(np.concatenate, zip(*parts, strict=True)))


def _cluster_moments(
    strata_of: Callable[[Array], Array], factors: Array, found: tuple[Array, Array]
) -> tuple[Array, Array]:
    return _moments(found[1], strata_of(found[0]), factors)


def _row_moments(
    values: RowValues, factors: Array, block: Block
) -> tuple[Array, Array]:
    return _moments(weighted(values, block), block.columns["strata"], factors)


def _moments(totals: Array, strata: Array, factors: Array) -> tuple[Array, Array]:
    """Sum the clusters' products, times their strata's factors; and sum each stratum."""
    return gram(totals, factors[strata]), sum_by(strata, totals, len(factors))
