"""The models ``log P(s|x) / P(reference|x) = x'a_s``, by sampling plan."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Self

from logisticdisc._base.logit_model import LogitModel, OwnResults, choose_sampling
from logisticdisc._base.model import Source, array_source, formula_source
from logisticdisc._data.classes import choose_reference
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.study import Request, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._parts.families import Family, Multinomial
from logisticdisc._parts.sampling import Sampling, SeparateSamples
from logisticdisc._parts.sampling.separate import Given
from logisticdisc._parts.sampling.survey import SurveyDesign
from logisticdisc._typing import Data, PerRow, Priors
from logisticdisc.logistic.results import LogisticResults


def multinomial_family(
    reference: Hashable | None, study: Study
) -> tuple[Family, list[str]]:
    """Give the family for unordered classes, and any warning about its reference."""
    k = len(study.classes)
    p = len(study.design.names)
    cause = f"{k:,} classes of {study.response!r} with {p:,} columns"
    check_parameters((k - 1) * p, cause, "Merge classes, or use fewer terms.")
    reference_index, notes = choose_reference(study.classes, reference)
    return Multinomial(k, p, reference=reference_index), notes


class UnorderedLogit(LogitModel[OwnResults]):
    """A logit model of classes that are each compared with a reference."""

    def _init_options(self, block: Block) -> dict[str, object]:
        reference = self._problem.family.reference
        return super()._init_options(block) | {"reference": reference}


class MixtureLogit(UnorderedLogit[LogisticResults]):
    """Ordinary logistic regression, binary or multinomial: for a cohort, trial or survey.

    The model is ``log P(s|x) / P(reference|x) = x'a_s`` (Day and Kerridge, 1967).

    Parameters
    ----------
    endog : array_like, shape (n,)
        The class of each row. Classes follow a Categorical's order, else sorted order.
    exog : array_like or DataFrame, shape (n, p)
        The design. No intercept is added.
    sampling : {"mixture", "conditional"} or SurveyDesign
        Whether the rows are a random sample, had their x fixed by design, or come from
        a survey. Only a mixture can be moved to other priors.
    reference : label, optional
        The class that odds are taken against; by default the first.
    freq_weights : array_like, optional
        How many cases each row stands for.
    offset : array_like, optional
        Added to every log odds against the reference.
    missing : {"raise", "drop"}, optional
        What to do with rows that have a missing value. The default is "drop" with a
        formula, else "raise".

    Notes
    -----
    For a row x of the design with offset o, each class s other than the reference has::

        log P(s|x) / P(reference|x) = x'a_s + o

    So a positive coefficient favours class s. With frequency weights w, the fit
    maximises the log-likelihood of the classes y, given the regressors::

        sum_i w_i log P(y_i|x_i)

    The covariance is by default the inverse of the information. For a survey, w holds
    the sampling weights, and the covariance is by linearisation (Binder, 1983).

    References
    ----------
    Day, N. E. and Kerridge, D. F. (1967). A general maximum likelihood discriminant.
    *Biometrics* 23, 313-323.

    Walker, S. H. and Duncan, D. B. (1967). Estimation of the probability of an event as
    a function of several independent variables. *Biometrika* 54, 167-179.

    Binder, D. A. (1983). On the variances of asymptotically normal estimators from
    complex surveys. *International Statistical Review* 51, 279-292.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> wcgs = ld.datasets.load("wcgs")
    >>> res = ld.MixtureLogit.from_formula("typechd ~ age + sbp", wcgs).fit()
    >>> res.coefficients.shape
    (3, 3)
    """

    _kind = "MixtureLogit"
    _results = LogisticResults

    @checks_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        sampling: str | SurveyDesign | Sampling = "mixture",
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._setup(
            array_source(endog, exog),
            sampling=sampling,
            reference=reference,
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
        sampling: str | SurveyDesign | Sampling = "mixture",
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            Such as ``"chd ~ age + np.log(chol)"``, in patsy's language. It runs as code.
        data : DataFrame
            Or a dict of columns, a Polars frame, an Arrow table or a Dask DataFrame.
        subset : array_like or str, optional
            The rows to use: a mask, the name of a column that holds one, or index labels.
        eval_env : int or mapping
            Where the formula's other names are: so many calls up, or in a mapping.
        progress : bool
            Whether passes over a Dask frame show a bar.
        sampling, reference, freq_weights, offset, missing
            The options of :class:`MixtureLogit`. A per-row input may be a column's name.

        Returns
        -------
        MixtureLogit
            Ready to :meth:`fit`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.params.round(2).to_dict()
        {'Intercept': 5.44, 'EH': -3.69, 'PI': -0.02}
        """
        return cls._from_source(
            formula_source(formula, data, subset=subset, eval_env=eval_env),
            progress=progress,
            sampling=sampling,
            reference=reference,
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
        )

    def _setup(
        self,
        source: Source,
        *,
        sampling: str | SurveyDesign | Sampling,
        reference: Hashable | None,
        freq_weights: PerRow,
        offset: PerRow,
        missing: str | None,
    ) -> None:
        if isinstance(sampling, str) and sampling == "separate":
            raise ValueError("For sampling='separate', use SeparateSampleLogit.")
        self._read(
            source,
            Request(freq_weights=freq_weights, offset=offset, missing=missing),
            sampling=choose_sampling(sampling, ("mixture", "conditional")),
            build_family=partial(multinomial_family, reference),
        )


class SeparateSampleLogit(UnorderedLogit[LogisticResults]):
    """Logistic regression for a case-control study, with 2 or more classes.

    The model is ``log P(s|x) / P(reference|x) = x'a_s`` in the population that the
    priors describe. The intercepts and their standard errors allow for each class's
    having been sampled separately (Anderson, 1972).

    Parameters
    ----------
    endog, exog, reference, freq_weights, offset, missing
        As for :class:`MixtureLogit`. The design must have an intercept.
    strata : array_like, str or list of str, optional
        The strata within which the classes were sampled. ``priors`` and ``prior_counts``
        are then frames of strata by classes, matched by label.
    priors : None, "sample", "equal", mapping or sequence
        The population's class proportions. A mapping may leave one class out, to take
        the rest. None gives the sample's proportions, with a warning when a risk is first
        asked for; "sample" gives them with none.
    prior_counts : mapping or sequence, optional
        In place of priors, the class counts of a separate survey. Its sampling error
        is added to the intercepts'.

    Notes
    -----
    Let class s have n_s cases in the sample and the proportion pi_s in the population,
    and let class 0 be the reference. The ordinary fit of :class:`MixtureLogit` gives
    the slopes and their covariance. Only each intercept, and its variance, change::

        intercept_s = ordinary intercept_s + log(pi_s / pi_0) - log(n_s / n_0)
        variance_s  = ordinary variance_s - (1 / n_s + 1 / n_0)

    If the priors come from ``prior_counts`` m, the variance gains ``1 / m_s + 1 / m_0``.
    With ``strata``, a model that has an intercept for each stratum is corrected so within
    each. Any other is fitted by maximum likelihood, with the priors as constraints.

    References
    ----------
    Anderson, J. A. (1972). Separate sample logistic discrimination. *Biometrika* 59,
    19-35.

    Anderson, J. A. and Blair, V. (1982). Penalized maximum likelihood estimation in
    logistic regression and discrimination. *Biometrika* 69, 123-136.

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
    _results = LogisticResults

    @checks_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        strata: PerRow = None,
        priors: Priors = None,
        prior_counts: Priors = None,
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._setup(
            array_source(endog, exog),
            strata=strata,
            priors=priors,
            prior_counts=prior_counts,
            reference=reference,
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
        strata: PerRow = None,
        priors: Priors = None,
        prior_counts: Priors = None,
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            Such as ``"status ~ age + alcohol"``, in patsy's language. It runs as code.
        data : DataFrame
            Or a dict of columns, a Polars frame, an Arrow table or a Dask DataFrame.
        subset : array_like or str, optional
            The rows to use: a mask, the name of a column that holds one, or index labels.
        eval_env : int or mapping
            Where the formula's other names are: so many calls up, or in a mapping.
        progress : bool
            Whether passes over a Dask frame show a bar.
        strata, priors, prior_counts, reference, freq_weights, offset, missing
            The options of :class:`SeparateSampleLogit`. Per-row inputs may name columns.

        Returns
        -------
        SeparateSampleLogit
            Ready to :meth:`fit`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> model = ld.SeparateSampleLogit.from_formula(
        ...     "status ~ alcohol", ld.datasets.load("esoph"),
        ...     freq_weights="n", priors={"case": 0.001},
        ... )
        >>> model.fit().params.round(2).tolist()
        [-8.14, 1.27, 2.05, 3.3]
        """
        return cls._from_source(
            formula_source(formula, data, subset=subset, eval_env=eval_env),
            progress=progress,
            strata=strata,
            priors=priors,
            prior_counts=prior_counts,
            reference=reference,
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
        )

    def _setup(
        self,
        source: Source,
        *,
        strata: PerRow,
        priors: Priors,
        prior_counts: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        offset: PerRow,
        missing: str | None,
    ) -> None:
        given = Given(strata=strata, priors=priors, prior_counts=prior_counts)
        self._read(
            source,
            Request(freq_weights=freq_weights, offset=offset, missing=missing),
            sampling=SeparateSamples(given=given),
            build_family=partial(multinomial_family, reference),
        )
