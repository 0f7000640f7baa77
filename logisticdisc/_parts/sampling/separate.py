"""Separate samples of each class, in one stratum or many: the case-control designs."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from logisticdisc._data.design_labels import label_notes, source_columns, with_notes
from logisticdisc._data.labels import plain_index, sort_labels
from logisticdisc._data.messages import listing
from logisticdisc._data.priors import (
    by_axis_names,
    is_sample,
    parse_priors,
    parse_stratum_priors,
)
from logisticdisc._data.study import Reader, Sample, Study
from logisticdisc._data.subgroups import notes_on_subgroup, picks_subgroup
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.groups import add_by_label, sum_by
from logisticdisc._numerics.limits import check_cells, check_classes
from logisticdisc._parts.families.base import normalise_logs
from logisticdisc._parts.part import NOT_SAVED, Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.class_totals import (
    FixedTotals,
    reciprocals,
    sampling_rates,
    strata_of,
)
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array, Facts, PerRow, Priors
from logisticdisc.exceptions import _warn

_NO_PRIORS = (
    "No priors were given, so the intercept and the probabilities reflect the sample's "
    "proportions, not the population's. The slopes hold either way. Pass priors=, or "
    "call with_priors(), for population risks."
)
# A stratum's indicator is in the model if regression leaves this share of its squares.
_EXACT_FIT = 1e-9
_ZERO_COEFFICIENT = 1e-8  # of that regression, with all columns scaled to length 1
# Totals and priors are rounded so far before two designs are compared.
_DECIMALS_OF_TOTALS = 6
_DECIMALS_OF_PRIORS = 9


class Given(NamedTuple):
    """The design's options, as the user gave them."""

    strata: PerRow = None
    priors: Priors = None
    prior_counts: Priors = None


@dataclass(frozen=True, kw_only=True)
class SeparateSamples(Sampling):
    """The study fixed the total of each class, within each of any strata.

    Suppose that a change in the class proportions moves only the family's intercepts,
    and that the model has one for each stratum. Then the rows are fitted as a cohort's,
    and the estimate is moved to the population in closed form (Anderson, 1972):

        theta - M log(n / pi),

    where n holds the totals, pi the priors, and M moves the intercepts with the logs of
    the proportions. Any other model is fitted with the priors as constraints.

    A cell is one class of one stratum.

    Attributes
    ----------
    totals : array, shape (strata, k)
        The fixed totals.
    priors, counts : array, optional
        The population's proportions in each stratum, and any counts behind them.
    strata, source : optional
        The strata's labels, and the columns that they came from.
    closed_form : bool
        Whether the closed form applies.
    indicators : array, optional
        For the closed form with several strata: a row c for each, such that ``z'c`` is
        the stratum's indicator, where z holds the working columns.
    deliberate : bool
        Whether the user asked for the sample's proportions.
    given : Given
        The user's options, until the rows are read.
    is_subgroup : bool
        Whether ``subset`` left out some rows of the classes and strata that are used.
    """

    totals: Array = field(default_factory=lambda: np.empty((1, 0)))
    priors: Array | None = None
    counts: Array | None = None
    strata: pd.Index | None = None
    source: list[str] | None = None
    closed_form: bool = True
    indicators: Array | None = None
    deliberate: bool = False
    given: Given = field(default_factory=Given, metadata=NOT_SAVED)
    is_subgroup: bool = field(default=False, metadata=NOT_SAVED)

    name = "separate"
    totals_type: ClassVar[type[FixedTotals]] = FixedTotals

    @cached_property
    def properties(self) -> Collection[Property]:
        """They depend on the strata, the priors, and whether there is a closed form."""
        stated = {
            Property.TRUE_LIKELIHOOD,
            Property.INDEPENDENT_ROWS,
            Property.INDEPENDENT_UNITS,
            Property.RESAMPLING_UNITS,
            Property.RISKS,
            Property.CASE_CONTROL,
        }
        if self.closed_form:
            stated |= {Property.PROSPECTIVE_FIT, Property.MOVABLE_PRIORS}
        else:
            stated |= {
                Property.PRIORS_AS_CONSTRAINTS,
                Property.LIKELIHOOD_FOR_INTERCEPTS,
            }
        if not self._has_several_strata:
            stated.add(Property.CLASS_SAMPLES)
        if not self._has_several_strata or self.counts is not None:
            stated.add(Property.CLASS_PROPORTIONS)
        if not (self._lacks_stratum_sizes or self._has_unsampled_cell):
            stated.add(Property.POPULATION_WEIGHTS)
        if self.closed_form or not self._lacks_stratum_sizes:
            stated.add(Property.NULL_MODEL)
        return stated

    @property
    def explanations(self) -> Explanations:
        """What the strata, or the closed form or its lack, rule out."""
        if self._has_unsampled_cell:
            no_population = (
                "needs some rows from each class of each stratum in prior_counts, and "
                "one has none. Merge that stratum with a like one."
            )
        else:
            no_population = (
                "needs the size of each stratum in the population, which priors do "
                "not give. Pass the strata's counts as prior_counts= instead."
            )
        return {
            Property.POPULATION_WEIGHTS: no_population,
            Property.LIKELIHOOD_FOR_INTERCEPTS: "is not possible under separate sampling: "
            "the likelihood says nothing valid about the intercept, so it cannot be "
            "constrained. Constrain slopes only, and test the intercept with wald_test, "
            "which allows for the design.",
            Property.MOVABLE_PRIORS: "is not possible here, because in this model even the "
            "slopes depend on the priors. Fit again with the new priors.",
            Property.CLASS_SAMPLES: "is not possible with strata. Fit one stratum at a "
            "time.",
            Property.CLASS_PROPORTIONS: "is not possible with these strata: each has "
            "proportions of its own. Call with_priors() with a frame of strata by classes.",
            Property.NULL_MODEL: "is not possible: with no slopes the strata could not "
            "differ in their priors. Use lr_test_terms() or wald_test_terms().",
        }

    @cached_property
    def class_totals(self) -> FixedTotals:
        """The fixed totals, and what follows from them for the variances."""
        return self.totals_type(
            totals=self.totals,
            priors=self.priors,
            counts=self.counts,
            closed_form=self.closed_form,
            indicators=self.indicators,
            deliberate=self.deliberate,
        )

    @property
    def _lacks_stratum_sizes(self) -> bool:
        """Whether each stratum has stated priors, but no share of the population."""
        return (
            self._has_several_strata and self.priors is not None and self.counts is None
        )

    @property
    def _has_unsampled_cell(self) -> bool:
        """Whether some class was counted in a stratum, and has no row there."""
        if not self._has_several_strata or self.counts is None:
            return False
        return bool(((self.totals == 0) & (self.counts > 0)).any())

    @property
    def _has_several_strata(self) -> bool:
        return len(self.totals) > 1

    @property
    def _source_columns(self) -> list[str]:
        """The columns that the strata came from, if they came from any."""
        return [] if self.source is None else self.source

    @property
    def strata_term(self) -> str:
        """The term of a formula that gives each stratum an intercept."""
        columns = self.source if self.source else ["strata"]
        return ":".join(
            f"C({name})" if str(name).isidentifier() else f"C(Q({name!r}))"
            for name in columns
        )

    # Reading the study

    def inputs(self) -> Mapping[str, PerRow]:
        """Give any strata."""
        return {} if self.given.strata is None else {"strata": self.given.strata}

    def bind(
        self, reader: Reader, study: Study, sample: Sample
    ) -> tuple[Self, Study, Sample]:
        """Count the cells, code the strata, and read the priors."""
        strata, priors, prior_counts = self.given
        if strata is None:
            bound = type(self)(totals=study.counts[None])
        else:
            of_block = partial(_totals_by_stratum, len(study.classes))
            totals = sample.rows.reduce(of_block, add_by_label)
            labels = sort_labels(totals)
            bound = type(self)(
                totals=np.array([totals[label] for label in labels]),
                strata=labels,
                source=source_columns(strata, "strata"),
            )
            sample = sample.map(partial(_with_stratum_codes, labels))
            study = with_notes(study, label_notes(labels, role="strata", given=strata))
        if picks_subgroup(reader, study, strata=strata, used=bound.strata):
            bound = replace(bound, is_subgroup=True)
            study = with_notes(study, notes_on_subgroup(priors, prior_counts))
        return bound.stating(study, priors, prior_counts), study, sample

    def stating(self, study: Study, priors: Priors, prior_counts: Priors) -> Self:
        """Give the design with these priors, and nothing else changed."""
        proportions, counts = self._tables_of_priors(study, priors, prior_counts)
        if counts is not None:
            is_uncounted = (counts == 0) & (self.totals > 0)
            if is_uncounted.any():
                cell = self._name_of_first_cell(study, is_uncounted)
                raise ValueError(
                    f"prior_counts is 0 for {cell}, which the sample has. "
                    "Correct the count, or merge strata."
                )
        return replace(
            self, priors=proportions, counts=counts, deliberate=is_sample(priors)
        )

    def _tables_of_priors(
        self, study: Study, priors: Priors, prior_counts: Priors
    ) -> tuple[Array | None, Array | None]:
        """Give any priors, and any counts behind them, as tables of strata by classes."""
        if self.strata is None:
            proportions, counts = parse_priors(priors, prior_counts, study.classes)
            return (
                None if proportions is None else proportions[None],
                None if counts is None else counts[None],
            )
        with_checked_axes = partial(
            by_axis_names, strata=self._source_columns, response=study.response
        )
        return parse_stratum_priors(
            priors=with_checked_axes(priors, role="priors"),
            prior_counts=with_checked_axes(prior_counts, role="prior_counts"),
            strata=self.strata,
            classes=study.classes,
        )

    def _name_of_first_cell(self, study: Study, is_marked: Array) -> str:
        """Name the first of some marked cells."""
        assert self.strata is not None
        stratum_code, class_code = np.argwhere(is_marked)[0]
        class_name = listing(study.classes[[class_code]])
        stratum_name = listing(self.strata[[stratum_code]])
        return f"the class {class_name} in the stratum {stratum_name}"

    def adapted(self, model: Specification, rows: Rows) -> Self:
        """Find whether the closed form applies, and refuse what cannot be fitted."""
        family = model.family
        constant = model.basis.working_constant()
        if constant is None and not family.is_ordinal:
            raise ValueError(
                "Separate sampling needs an intercept, to take up the class proportions. "
                "Keep it in the formula, or add a column of ones to exog."
            )
        has_closed_form = family.intercept_moves(constant) is not None
        indicators = None
        if has_closed_form and self._has_several_strata:
            if not family.is_ordinal:  # whose thresholds are common to all strata
                indicators = _stratum_indicators(rows, n_strata=len(self.totals))
            # An empty cell's intercept is infinite, and cannot be moved to a prior.
            must_move_empty_cell = self.priors is not None and not self.totals.all()
            has_closed_form = indicators is not None and not must_move_empty_cell

        adapted = replace(self, closed_form=has_closed_form, indicators=indicators)
        if has_closed_form:
            return adapted
        self._check_constrained_fit(model)
        return adapted.with_default_priors(model)

    def _check_constrained_fit(self, model: Specification) -> None:
        """Refuse a fit under the priors as constraints, if it has none or is too large."""
        if self.priors is None and not self.deliberate:
            raise ValueError(self._why_priors_are_needed(model))
        check_classes(model.family.k, f"separate sampling of {model.study.response!r}")
        check_cells(
            rows=self.totals.size,
            columns=model.family.size,
            what="The strata",
            remedy="Merge some.",
        )

    def _why_priors_are_needed(self, model: Specification) -> str:
        if self._has_several_strata and not model.family.is_ordinal:
            return (
                "Frequency matching needs an intercept for each stratum, or the matching "
                f"biases the slopes. Add {self.strata_term} to the model; or give the "
                "strata's priors=, or their prior_counts=."
            )
        if self._has_several_strata:
            return (
                "An ordinal model with strata needs their priors= or prior_counts=. "
                "Without them, fit SeparateSampleLogit with the strata in the formula."
            )
        return (
            "sampling='separate' needs priors: in this ordinal model even the slopes "
            "depend on the population's class proportions. Give priors= or "
            "prior_counts=; or use family='adjacent' or family='stereotype', whose "
            "slopes do not."
        )

    def with_default_priors(self, model: Specification) -> Self:
        """Give the design with the sample's proportions as priors, if it has none."""
        if self.priors is not None:
            return self
        if not (self.closed_form or self.totals.all()):
            cell = self._name_of_first_cell(model.study, self.totals == 0)
            raise ValueError(
                f"There is no row of {cell}. Give priors, or merge strata."
            )
        return replace(
            self, priors=self.totals / self.totals.sum(axis=1, keepdims=True)
        )

    # From the sample to the population

    def likelihood_key(self) -> Hashable:
        """Tell designs apart by their strata, and by priors that change the slopes."""
        priors = None
        if not self.closed_form:
            priors = self.class_totals.population.round(_DECIMALS_OF_PRIORS).tobytes()
        return self.totals.round(_DECIMALS_OF_TOTALS).tobytes(), priors

    def shift(self, model: Specification) -> Array | float:
        """Give ``-M log(n / pi)``, which moves the ordinary fit to the priors."""
        if self.priors is None or not self.closed_form:
            return 0.0
        log_rates = np.log(sampling_rates(self.totals, self.priors)).ravel()
        return self.class_totals.moves(model) @ -log_rates

    def proportions(self, model: Specification) -> Array | None:
        """Give the whole population's proportions, if the strata's sizes are known."""
        if self._lacks_stratum_sizes:
            return None
        population = self.class_totals.population
        return population.sum(axis=0) / population.sum()

    def moved(
        self, model: Specification, priors: Priors, prior_counts: Priors
    ) -> Sampling:
        """Give the design under other priors."""
        moved = self.stating(model.study, priors, prior_counts)
        if moved.priors is not None and not self.totals.all():
            cell = self._name_of_first_cell(model.study, self.totals == 0)
            raise ValueError(
                f"There is no row of {cell}, "
                "so its intercept cannot be moved. Fit again with the priors."
            )
        # One set of priors may describe the new cases of a prediction, and not the study.
        describes_study = prior_counts is not None or self._has_several_strata
        if self.is_subgroup and describes_study:
            for note in notes_on_subgroup(priors, prior_counts):
                _warn(note)
        return moved

    def as_sampled_logs(
        self, logs: Array, block: Block, multipliers: Array | None
    ) -> Array:
        """Weigh each class by the rate at which the row's stratum sampled it.

        The Lagrange multipliers estimate those rates. With several strata they can be
        negative, so the design's own rates are used.
        """
        if multipliers is None or self._has_several_strata:
            rates = sampling_rates(self.totals, self.class_totals.population)
        else:
            rates = multipliers
        with np.errstate(divide="ignore"):  # an empty cell was sampled at the rate 0
            return normalise_logs(logs + np.log(rates)[strata_of(block)])

    def population_weights(self, model: Specification, block: Block) -> Array:
        """Give each case an equal part of its cell's share of the population."""
        population = self.class_totals.population
        share_of_cell = population.ravel() / population.sum()
        weight_in_cell = share_of_cell * reciprocals(self.totals)
        return weight_in_cell[self.class_totals.cells(block)]

    def resampled(self, model: Specification, block: Block) -> Self:
        """Take the resample's totals, and hold the priors."""
        cells = self.class_totals.cells(block)
        totals = np.bincount(cells, weights=block.weights, minlength=self.totals.size)
        totals = totals.reshape(self.totals.shape).astype(float)
        is_emptied = (totals == 0) & (self.totals > 0)
        if is_emptied.any():
            cell = self._name_of_first_cell(model.study, is_emptied)
            raise ValueError(f"No row is left of {cell}.")
        with_priors = self.with_default_priors(model) if self.totals.all() else self
        return replace(with_priors, totals=totals)

    # The summary

    def describe(self, model: Specification) -> Facts:
        """State the design, its strata, and what the risks refer to."""
        if self.strata is None:
            return [("Sampling", "separate (case-control): each class total was fixed")]
        if self.counts is not None:
            could_be_subsample = (self.counts >= self.totals).all()
            kind = "two-phase" if could_be_subsample else "stratified"
            n_counted = self.counts.sum()
            population = f"the population behind the {n_counted:,.0f} that were counted"
        elif self.priors is not None:
            kind = "stratified"
            population = "the stated priors of each stratum"
        else:
            kind = "frequency matched"
            population = "the sample's proportions in each stratum"
        sizes = self.totals.sum(axis=1)
        strata = f"{len(sizes):,}"
        if self.source:
            strata += f" of {listing(self.source)}"
        strata += f", with {sizes.min():,g} to {sizes.max():,g} observations"
        return [
            ("Sampling", f"{kind}: each class total was fixed within each stratum"),
            ("Strata", strata),
            ("Population", f"risks and intercepts refer to {population}"),
        ]

    def notes(self, model: Specification) -> list[str]:
        """Say what the lack of priors means."""
        if self.priors is None and self._has_several_strata:
            return [
                "The coefficients marked * only reflect the numbers that were sampled in "
                "each stratum. They are artefacts of the matching, and not effects. For "
                "risks, give the strata's priors= or prior_counts=."
            ]
        return [_NO_PRIORS] if self.class_totals.lacks_priors else []

    @property
    def priors_source(self) -> str | None:
        """Where the priors came from; None if they are the sample's proportions."""
        if self.counts is None:
            return None if self.priors is None else "stated"
        source = "the counts" if self._has_several_strata else "a survey"
        return f"from {source} of {self.counts.sum():,.10g}"


def _totals_by_stratum(n_classes: int, block: Block) -> dict[Hashable, Array]:
    """Give a block's total of each class, by the label of the stratum."""
    codes, labels = pd.factorize(block.columns["strata"])
    cells = codes * n_classes + block.y
    totals = np.bincount(
        cells, weights=block.counts(), minlength=len(labels) * n_classes
    )
    return dict(zip(plain_index(labels), totals.reshape(-1, n_classes), strict=True))


def _with_stratum_codes(labels: pd.Index, block: Block) -> Block:
    """Replace the label of each row's stratum by its position among ``labels``."""
    codes_in_block, labels_in_block = pd.factorize(block.columns["strata"])
    code_of = {label: code for code, label in enumerate(labels)}
    codes = np.array([code_of[label] for label in plain_index(labels_in_block)])
    return block.with_columns(strata=codes[codes_in_block])


def _stratum_indicators(rows: Rows, n_strata: int) -> Array | None:
    """Regress each stratum's indicator on the design; None unless all fit exactly.

    For an indicator s, the coefficients are ``c = (X'X)^-1 X's``, and the residual sum
    of squares is ``s's - c'X's``. The columns are first scaled to length 1.
    """

    def sums_of_products(block: Block) -> tuple[Array, Array, Array]:
        strata = block.columns["strata"]
        x = np.asarray(block.x)
        return (
            gram(x, weights=None),
            sum_by(strata, x, n_strata),
            np.bincount(strata, minlength=n_strata),
        )

    products, sums, sizes = rows.reduce(sums_of_products)
    lengths = np.sqrt(products.diagonal())
    scaled_products = products / np.outer(lengths, lengths)
    coefficients = np.linalg.solve(scaled_products, (sums / lengths).T).T
    residual_squares = sizes - (coefficients * sums / lengths).sum(axis=1)
    if (residual_squares > _EXACT_FIT * sizes).any():
        return None
    is_nonzero = np.abs(coefficients) > _ZERO_COEFFICIENT * np.sqrt(sizes)[:, None]
    return np.where(is_nonzero, coefficients / lengths, 0.0)
