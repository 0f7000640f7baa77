"""The models ``log P(s|x) / P(reference|x) = x'a_s``, by sampling plan."""

from collections.abc import Hashable
from dataclasses import replace

from logisticdisc._data.classes import choose_reference
from logisticdisc._data.options import choose
from logisticdisc._data.priors import parse_priors
from logisticdisc._data.study import Request, Sample, Study
from logisticdisc._fitting.problem import Problem, family_of
from logisticdisc._models.base import open_reader
from logisticdisc._models.logit import LogitModel
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._typing import Data, PerRow, Priors
from logisticdisc.logistic.results import LogisticResults


class _UnorderedLogit(LogitModel):
    _results = LogisticResults

    def _build_problem(self, study: Study, sample: Sample) -> Problem:
        options, k = self._options, len(study.classes)
        check_parameters(
            (k - 1) * len(study.design.names),
            f"{k:,} classes of {study.response!r} with {len(study.design.names):,} columns",
            "Merge classes, or use fewer terms.",
        )
        reference, notes = choose_reference(study.classes, options["reference"])
        stated = parse_priors(
            options.get("priors"), options.get("prior_counts"), study.classes
        )
        study = replace(study, notes=study.notes + notes) if notes else study
        family = family_of(study, reference=reference)
        return Problem.of(study, sample, family, options["sampling"], *stated)


class MixtureLogit(_UnorderedLogit):
    """Logistic discrimination for a cohort or a designed study, with 2 or more classes.

    The model is ``log P(s|x) / P(reference|x) = x'a_s`` (Day and Kerridge, 1967).

    Parameters
    ----------
    endog : array_like, shape (n,)
        The class of each row. Classes follow a Categorical's order, else sorted order.
    exog : array_like or DataFrame, shape (n, p)
        The design. No intercept is added.
    sampling : {"mixture", "conditional"}
        Whether the rows are a random sample, or had their x fixed by design. Only a
        mixture can be moved to other priors.
    reference : label, optional
        The class that odds are taken against; by default the first.
    freq_weights : array_like, optional
        How many cases each row stands for.
    offset : array_like, optional
        Added to every log odds against the reference.
    missing : {"raise", "drop"}, optional
        What to do with rows that have a missing value. The default is "drop" with a
        formula, else "raise".

    Examples
    --------
    >>> import logisticdisc as ld
    >>> wcgs = ld.datasets.load("wcgs")
    >>> res = ld.MixtureLogit.from_formula("typechd ~ age + sbp", wcgs).fit()
    >>> res.coefficients.shape
    (3, 3)
    """

    _kind = "MixtureLogit"

    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        sampling: str = "mixture",
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        if isinstance(sampling, str) and sampling == "separate":
            raise ValueError("For sampling='separate', use SeparateSampleLogit.")
        choose("sampling", sampling, ("mixture", "conditional"))
        self._options = {"sampling": sampling, "reference": reference}
        self._read(open_reader(endog, exog, Request(freq_weights, offset, missing)))


class SeparateSampleLogit(_UnorderedLogit):
    """Logistic discrimination for a case-control study, with 2 or more classes.

    The model is ``log P(s|x) / P(reference|x) = x'a_s`` in the population that the
    priors describe. The intercepts and their standard errors allow for each class's
    having been sampled separately (Anderson, 1972).

    Parameters
    ----------
    endog, exog, reference, freq_weights, offset, missing
        As for `MixtureLogit`. The design must have an intercept.
    priors : None, "equal", mapping or sequence
        The population's class proportions. A mapping may leave one class out, to take
        the rest. None gives the sample's proportions.
    prior_counts : mapping or sequence, optional
        In place of priors, the class counts of a separate survey. Its sampling error
        is added to the intercepts'.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> res = ld.SeparateSampleLogit.from_formula(
    ...     "status ~ alcohol", ld.datasets.load("esoph"),
    ...     freq_weights="n", priors={"case": 0.001},
    ... ).fit()
    >>> print(f"{res.params['Intercept']:.4f} ({res.bse['Intercept']:.4f})")
    -8.1408 (0.1755)
    """

    _kind = "SeparateSampleLogit"

    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        priors: Priors = None,
        prior_counts: Priors = None,
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._options = {
            "sampling": "separate",
            "reference": reference,
            "priors": priors,
            "prior_counts": prior_counts,
        }
        self._read(open_reader(endog, exog, Request(freq_weights, offset, missing)))
