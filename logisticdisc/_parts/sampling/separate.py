"""Separate samples of each class, in one stratum or many: the case-control designs."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import column_names
from logisticdisc._data.frames import listing
from logisticdisc._data.labels import plain_index, sort_labels
from logisticdisc._data.priors import (
    by_axis_names,
    is_sample,
    parse_priors,
    parse_stratum_priors,
)
from logisticdisc._data.study import Reader, Sample, Study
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

_NO_PRIORS = (
    "No priors were given, so the intercept and the probabilities reflect the sample's "
    "proportions, not the population's. The slopes hold either way. Pass priors=, or "
    "call with_priors(), for population risks."
)


class Given(NamedTuple):
    """The design's options, as the user gave them."""

    strata: PerRow = None
    priors: Priors = None
    prior_counts: Priors = None


@dataclass(frozen=True)
class SeparateSamples(Sampling):
    """The study fixed the total of each class, within each of any strata.

    If other proportions move only the family's intercepts, and the model has one for
    each stratum, the ordinary fit needs only a closed-form correction. Any other model
    is fitted by the `Constrained` objective.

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
        For it, each of several strata's c with ``z'c`` its indicator, on working columns.
    deliberate : bool
        Whether the user asked for the sample's proportions.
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
        }
        if self.closed_form:
            stated |= {Property.PROSPECTIVE_FIT, Property.MOVABLE_PRIORS}
        else:
            stated |= {
                Property.PRIORS_AS_CONSTRAINTS,
                Property.LIKELIHOOD_FOR_INTERCEPTS,
            }
        if not self._several:
            stated.add(Property.CLASS_SAMPLES)
        if not self._several or self.counts is not None:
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
        return self._several and self.priors is not None and self.counts is None

    @property
    def _has_unsampled_cell(self) -> bool:
        """Whether some class was counted in a stratum, and has no row there."""
        if not self._several or self.counts is None:
            return False
        return bool(((self.totals == 0) & (self.counts > 0)).any())

    @property
    def _several(self) -> bool:
        return len(self.totals) > 1

    # Reading the study

    def inputs(self) -> Mapping[str, PerRow]:
        """Give any strata."""
        return {} if self.given.strata is None else {"strata": self.given.strata}

    def bind(
        self, reader: Reader, study: Study, sample: Sample
    ) -> tuple[Self, Study, Sample]:
        """Count the cells, code the strata, and read the priors."""
        strata, *stated = self.given
        bound = type(self)(study.counts[None])
        if strata is not None:
            func = partial(_cell_totals, len(study.classes))
            cells = sample.rows.reduce(func, add_by_label)
            labels = sort_labels(cells)
            bound = replace(
                bound,
                totals=np.array([cells[label] for label in labels]),
                strata=labels,
                source=[strata]
                if isinstance(strata, str)
                else column_names(strata, "strata"),
            )
            sample = sample.map(partial(_coded, labels))
        return bound.stating(study, *stated), study, sample

    def stating(self, study: Study, priors: Priors, prior_counts: Priors) -> Self:
        """Give the design with these priors, and nothing else changed."""
        classes = study.classes
        if self.strata is None:
            parsed = parse_priors(priors, prior_counts, classes)
            shares, counts = (None if part is None else part[None] for part in parsed)
        else:
            names = self.source or [], study.response
            priors = by_axis_names(priors, "priors", *names)
            prior_counts = by_axis_names(prior_counts, "prior_counts", *names)
            shares, counts = parse_stratum_priors(
                priors, prior_counts, self.strata, classes
            )
        if counts is not None and (odd := (counts == 0) & (self.totals > 0)).any():
            raise ValueError(
                f"prior_counts is 0 for {self._cell(classes, odd)}, which the sample has. "
                "Correct the count, or merge strata."
            )
        return replace(self, priors=shares, counts=counts, deliberate=is_sample(priors))

    def _cell(self, classes: pd.Index, marked: Array) -> str:
        """Name the first of some marked cells."""
        assert self.strata is not None
        h, s = np.argwhere(marked)[0]
        stratum = listing(self.strata[[h]])
        return f"the class {listing(classes[[s]])} in the stratum {stratum}"

    def adapted(self, model: Specification, rows: Rows) -> Self:
        """Find whether the closed form applies, and refuse what cannot be fitted."""
        family, constant = model.family, model.basis.working_constant()
        if constant is None and not family.is_ordinal:
            raise ValueError(
                "Separate sampling needs an intercept, to take up the class proportions. "
                "Keep it in the formula, or add a column of ones to exog."
            )
        closed, indicators = family.intercept_moves(constant) is not None, None
        if closed and self._several:
            indicators = (
                None if family.is_ordinal else _indicators(rows, len(self.totals))
            )
            closed = indicators is not None and (
                self.priors is None or bool(self.totals.all())
            )
        if not closed and self.priors is None and not self.deliberate:
            raise ValueError(self._why_priors(model))
        if not closed:
            check_classes(family.k, f"separate sampling of {model.study.response!r}")
            check_cells(self.totals.size, family.size, "The strata", "Merge some.")
        found = replace(self, closed_form=bool(closed), indicators=indicators)
        return found if closed else found._at_own_priors(model)

    def _why_priors(self, model: Specification) -> str:
        if self._several and not model.family.is_ordinal:
            term = ":".join(f"C({name})" for name in self.source or ["strata"])
            return (
                "Frequency matching needs an intercept for each stratum, or the matching "
                f"biases the slopes. Add {term} to the model; or give the strata's "
                "priors=, or their prior_counts=."
            )
        if self._several:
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

    def _at_own_priors(self, model: Specification) -> Self:
        """Give the design with the sample's proportions as priors, if it has none."""
        if self.priors is not None:
            return self
        if not (self.closed_form or self.totals.all()):
            cell = self._cell(model.study.classes, self.totals == 0)
            raise ValueError(
                f"There is no row of {cell}. Give priors, or merge strata."
            )
        return replace(
            self, priors=self.totals / self.totals.sum(axis=1, keepdims=True)
        )

    # From the sample to the population

    def likelihood_key(self) -> Hashable:
        """Tell designs apart by their strata, and by priors that change the slopes."""
        priors = (
            None
            if self.closed_form
            else self.class_totals.population.round(9).tobytes()
        )
        return self.totals.round(6).tobytes(), priors

    def shift(self, model: Specification) -> Array | float:
        """Give what moves the ordinary fit from the sample's proportions to the priors."""
        if self.priors is None or not self.closed_form:
            return 0.0
        return (
            self.class_totals.moves(model)
            @ -np.log(sampling_rates(self.totals, self.priors)).ravel()
        )

    def proportions(self, model: Specification) -> Array | None:
        """Give the whole population's proportions, if the strata's sizes are known."""
        if self._lacks_stratum_sizes:
            return None
        return (
            self.class_totals.population.sum(axis=0)
            / self.class_totals.population.sum()
        )

    def moved(
        self, model: Specification, priors: Priors, prior_counts: Priors
    ) -> Sampling:
        """Give the design under other priors."""
        moved = self.stating(model.study, priors, prior_counts)
        if moved.priors is not None and not self.totals.all():
            raise ValueError(
                f"There is no row of {self._cell(model.study.classes, self.totals == 0)}, "
                "so its intercept cannot be moved. Fit again with the priors."
            )
        return moved

    def as_sampled_logs(
        self, logs: Array, block: Block, multipliers: Array | None
    ) -> Array:
        """Weigh each class by the rate at which the row's stratum sampled it."""
        if multipliers is None or self._several:  # whose multipliers can be negative
            multipliers = sampling_rates(self.totals, self.class_totals.population)
        with np.errstate(divide="ignore"):
            return normalise_logs(logs + np.log(multipliers)[strata_of(block)])

    def population_weights(self, model: Specification, block: Block) -> Array:
        """Give each case an equal part of its cell's share of the population."""
        shares = (
            self.class_totals.population.ravel() / self.class_totals.population.sum()
        )
        return (shares * reciprocals(self.totals))[self.class_totals.cells(block)]

    def resampled(self, model: Specification, block: Block) -> Self:
        """Take the resample's totals, and hold the priors."""
        totals = np.bincount(
            self.class_totals.cells(block), block.weights, self.totals.size
        )
        totals = totals.reshape(self.totals.shape).astype(float)
        if (lost := (totals == 0) & (self.totals > 0)).any():
            raise ValueError(
                f"No row is left of {self._cell(model.study.classes, lost)}."
            )
        held = self._at_own_priors(model) if self.totals.all() else self
        return replace(held, totals=totals)

    # The summary

    def describe(self, model: Specification) -> Facts:
        """State the design, its strata, and what the risks refer to."""
        if self.strata is None:
            return [("Sampling", "separate (case-control): each class total was fixed")]
        if self.counts is not None:
            kind = "two-phase" if (self.counts >= self.totals).all() else "stratified"
            refers = (
                f"the population behind the {self.counts.sum():,.0f} that were counted"
            )
        elif self.priors is not None:
            kind, refers = "stratified", "the stated priors of each stratum"
        else:
            kind = "frequency matched"
            refers = "the sample's proportions in each stratum"
        sizes, source = self.totals.sum(axis=1), listing(self.source or [])
        strata = f"{len(sizes):,}{f' of {source}' * bool(source)}"
        return [
            ("Sampling", f"{kind}: each class total was fixed within each stratum"),
            (
                "Strata",
                f"{strata}, with {sizes.min():,g} to {sizes.max():,g} observations",
            ),
            ("Population", f"risks and intercepts refer to {refers}"),
        ]

    def notes(self, model: Specification) -> list[str]:
        """Say what the lack of priors means."""
        if self.priors is None and self._several:
            return [
                "The coefficients marked * only reflect the numbers that were sampled in "
                "each stratum. They are artefacts of the matching, and not effects. For "
                "risks, give the strata's priors= or prior_counts=."
            ]
        return [_NO_PRIORS] * self.class_totals.lacks_priors

    @property
    def priors_source(self) -> str | None:
        """Where the priors came from; None if they are the sample's proportions."""
        if self.counts is None:
            return None if self.priors is None else "stated"
        source = "the counts" if self._several else "a survey"
        return f"from {source} of {self.counts.sum():,.10g}"


def _cell_totals(k: int, block: Block) -> dict[Hashable, Array]:
    codes, labels = pd.factorize(block.columns["strata"])
    totals = np.bincount(codes * k + block.y, block.counts(), len(labels) * k)
    return dict(zip(plain_index(labels), totals.reshape(-1, k), strict=True))


def _coded(labels: pd.Index, block: Block) -> Block:
    codes, seen = pd.factorize(block.columns["strata"])
    places = {label: place for place, label in enumerate(labels)}
    return block.with_columns(
        strata=np.array([places[at] for at in plain_index(seen)])[codes]
    )


def _indicators(rows: Rows, count: int) -> Array | None:
    """Regress each stratum's indicator on the design; None unless all fit exactly."""

    def moments(block: Block) -> tuple[Array, Array, Array]:
        strata, x = block.columns["strata"], np.asarray(block.x)
        return gram(x, None), sum_by(strata, x, count), np.bincount(strata, None, count)

    products, sums, sizes = rows.reduce(moments)
    scale = np.sqrt(products.diagonal())
    scaled = np.linalg.solve(products / np.outer(scale, scale), (sums / scale).T).T
    if (sizes - (scaled * sums / scale).sum(axis=1) > 1e-9 * sizes).any():
        return None
    return np.where(
        np.abs(scaled) > 1e-8 * np.sqrt(sizes)[:, None], scaled / scale, 0.0
    )
