"""A fitted classifier, as the functions that predict with it and judge it see it.

Each kind of results builds one. Allocation, error rates, validation and their plots are
written against this class alone, so they serve logit and normal-theory fits alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple, TypeAlias

from logisticdisc._data.column_design import ColumnDesign
from logisticdisc._data.new_rows import Cases, read_cases, training_cases
from logisticdisc._data.options import choose
from logisticdisc._data.study import Sample, Study, require_data
from logisticdisc._fitting.features import Feature
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._parts.sampling.base import Units
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._postfit.prediction.decision import training_overlap
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._postfit.prediction.scored import Scored, for_cases
from logisticdisc._typing import Array, Data, Labelled, PerRow, Priors

# The least and the greatest log likelihood ratio between which two classes overlap.
Overlap: TypeAlias = tuple[float, float]


def cases_to_predict(
    study: Study, sample: Sample | None, exog: Data, offset: PerRow = None
) -> Cases:
    """Read the cases in ``exog``; None stands for the training rows."""
    if exog is None:
        return training_cases(study, sample, offset)
    return read_cases(study, exog, offset)


def without_formula(study: Study) -> Study:
    """Give a study that takes new rows as the columns of its design, ready made."""
    design = study.design
    if isinstance(design, ColumnDesign):
        return study
    columns = ColumnDesign(
        names=design.names,
        terms=design.terms,
        variables=list(design.names),
        n_nonparallel=design.n_nonparallel,
        sources=list(range(len(design.names))),
        width=len(design.names),
        named=True,
    )
    return replace(study, design=columns)


class HeldOut(NamedTuple):
    """The training rows, each scored by a rule fitted without it, under ``settings``."""

    settings: object
    rows: Scored


class Classifier(ABC):
    """A rule that gives class probabilities, with the study that it was fitted to.

    Where a method takes ``priors``, None stands for the fit's own. Its ``**options``
    choose among the fit's rules, and are named in ``rule_options``.

    Attributes
    ----------
    study : Study
        What was learned of the training data.
    sample : Sample or None
        The training rows, unless they have been removed.
    fixed_totals : bool
        Whether the study fixed the class totals, so that a resample must too.
    separated : bool
        Whether some estimates are infinite.
    has_sampling_weights : bool
        Whether a row is one observation, whatever its weight.
    last_held_out : HeldOut or None
        The rows that last set the cut-offs of ``max_error``. They cost a refit each, so
        they are kept for the next call.
    """

    rule_options: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        *,
        study: Study,
        sample: Sample | None,
        fixed_totals: bool,
        separated: bool,
        has_sampling_weights: bool,
    ) -> None:
        self.study = study
        self.sample = sample
        self.fixed_totals = fixed_totals
        self.separated = separated
        self.has_sampling_weights = has_sampling_weights
        self.last_held_out: HeldOut | None = None

    # The rule

    @abstractmethod
    def require(self, feature: Feature, purpose: str) -> None:
        """Refuse ``purpose`` unless the fit has the feature that it needs."""

    @abstractmethod
    def rule(self, priors: Priors = None, **options: str) -> Rule:
        """Give the fitted rule."""

    def check_options(self, caller: str, options: Mapping[str, str]) -> None:
        """Refuse an unknown keyword, as Python would in the method named ``caller``."""
        for name in options:
            if name not in self.rule_options:
                raise TypeError(
                    f"{caller}() got an unexpected keyword argument {name!r}"
                )

    def risk_rule(
        self, caller: str, priors: Priors, options: Mapping[str, str]
    ) -> Rule:
        """Give the rule to a method that needs risks, or refuse in that method's name."""
        self.check_options(caller, options)
        self.require("risks", caller)
        return self.rule(priors, **options)

    def class_proportions(self, rule: Rule) -> Array:
        """Give a rule's priors; or the sample's proportions, if it refers to none."""
        if rule.priors is not None:
            return rule.priors
        return self.study.counts / self.study.counts.sum()

    @abstractmethod
    def warn_of_sample_priors(self) -> None:
        """Warn, once, if the risks refer to no real population."""

    # Cases to predict

    def cases(
        self, exog: Data, offset: PerRow = None, *, transform: bool = True
    ) -> Cases:
        """Read cases to predict; None stands for the training rows.

        Unless ``transform``, they are rows of the design, which no formula need build.
        """
        study = self.study if transform else without_formula(self.study)
        return cases_to_predict(study, self.sample, exog=exog, offset=offset)

    @abstractmethod
    def incomplete_reader(self) -> Callable[..., Cases]:
        """Give a reader of cases that keeps those with missing values, or refuse."""

    def apply(
        self,
        func: Callable[[Cases], Labelled],
        exog: Data,
        *,
        offset: PerRow = None,
        missing: str | None = None,
        transform: bool = True,
    ) -> Labelled:
        """Read cases, and give ``func`` of them; lazily, if they are in a Dask frame."""
        study = self.study if transform else without_formula(self.study)
        read: Callable[..., Cases] = partial(read_cases, study)
        if missing is not None:
            choose("missing", missing, ("marginalize",))
            read = self.incomplete_reader()
            if study is not self.study:
                raise ValueError(
                    "missing='marginalize' needs the variables. Leave transform out."
                )
        if exog is None:
            return func(self.cases(None, offset))
        return for_cases(func, read, study=study, exog=exog, offset=offset)

    # The uncertainty of the rule

    def warn_if_shrunk(self) -> None:  # noqa: B027 - most rules have no penalty
        """Warn, in a call that gives intervals, if a penalty spoils them."""

    @abstractmethod
    def prediction(
        self, cases: Cases, which: str, priors: Priors, **options: str
    ) -> Prediction:
        """Predict on one of the rule's own scales, with standard errors."""

    @abstractmethod
    def probability_limits(
        self, cases: Cases, priors: Priors, alpha: float, df: float, **options: str
    ) -> Array:
        """Give limits by t on ``df``, shape (rows, classes, 2); or raise ValueError."""

    @abstractmethod
    def ratio_covariance(self, cases: Cases, slopes: Array) -> Array | None:
        """Give the covariance of some sums of the cases' log likelihood ratios.

        ``slopes`` holds the sums' coefficients, shape (cases, sums, classes). The answer
        is None if there is no formula, so that it takes the bootstrap.
        """

    # The training rows, and how they were sampled

    def training_block(self, purpose: str) -> Block:
        """Give all the training rows at once, or say why ``purpose`` cannot have them."""
        return require_data(self.sample, purpose).block(purpose)

    @abstractmethod
    def population_weights(self, priors: Priors) -> RowValues:
        """Give a function that weighs one case of each row, so that all cases sum to 1.

        It is sent to the partitions of a Dask frame, and so must not refer to them.
        """

    @abstractmethod
    def design_variance(self, values: RowValues, rows: Rows) -> Array:
        """Give the design's variance of the sum of ``values`` over the training cases."""

    @abstractmethod
    def resampling_units(self, block: Block) -> Units:
        """Give the strata and clusters in which a resample of the training rows draws."""

    @abstractmethod
    def refit(
        self, weights: Array, priors: Priors = None, **options: str
    ) -> tuple[Rule, bool]:
        """Fit again, with a new weight for each training row.

        Give the rule, and whether its fit was separated. Raise ValueError if there is
        no fit.
        """

    @abstractmethod
    def leave_one_out(
        self, priors: Priors = None, **options: str
    ) -> tuple[Array, Array]:
        """Give each training row's log posteriors when one of its cases is left out.

        That is a weight of 1, or the whole row if it has less. A row is NaN if the rest
        cannot be fitted. The second array marks the fits that were separated.
        """

    def overlap(self, **options: str) -> Overlap | None:
        """Give the log likelihood ratios between which two training classes overlap.

        It is None for more classes, or if the rows have gone and it was not kept.
        """
        if self.sample is None or len(self.study.classes) != 2:
            return self.kept_overlap(**options)
        return training_overlap(self.rule(**options), self.sample.rows)

    @abstractmethod
    def kept_overlap(self, **options: str) -> Overlap | None:
        """Give what `overlap` was before the rows were removed."""
