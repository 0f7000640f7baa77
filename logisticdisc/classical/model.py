"""Models of the variables within each class: normal, or independent and binary."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from typing import Self

import numpy as np

from logisticdisc._base.model import Source, array_source, formula_source
from logisticdisc._data.options import checks_keywords, choose
from logisticdisc._numerics.basis import choose_basis
from logisticdisc._numerics.blocks import Rows
from logisticdisc._typing import Data, PerRow, Priors
from logisticdisc.classical._classifier import (
    GaussianClassifier,
    IndependenceClassifier,
)
from logisticdisc.classical._density_model import _DensityModel
from logisticdisc.classical._normal import Normal, fit_normal
from logisticdisc.classical._symptoms import Symptoms
from logisticdisc.classical.results import GaussianResults, IndependenceResults


class GaussianDiscriminant(_DensityModel[Normal, GaussianResults]):
    r"""Linear or quadratic discrimination between multivariate normal classes.

    The parameters are the class means. The results predict by the estimative rule or
    the predictive one (Aitchison and Dunsmore, 1975).

    Parameters
    ----------
    endog : array_like, shape (n,)
        The class of each row. Classes follow a Categorical's order, else sorted order.
    exog : array_like or DataFrame, shape (n, p)
        The variables. A constant column is dropped.
    covariance : {"equal", "unequal"}
        One covariance matrix for all k classes, which needs ``n > k + p``; or one for
        each, which needs more than p cases in every class.
    priors : None, "equal", mapping or sequence
        The population's class proportions. A mapping may leave one class out, to take
        the rest. None gives the sample's proportions.
    reference : label, optional
        The class that odds are taken against; by default the first.
    freq_weights : array_like, optional
        How many cases each row stands for.
    missing : {"raise", "drop"}, optional
        What to do with rows that have a missing value. The default is "drop" with a
        formula, else "raise".

    Notes
    -----
    Class :math:`j` has prior :math:`\pi_j`, and :math:`n_j` cases with mean :math:`m_j`.
    By Bayes's theorem,

    .. math:: P(j \mid x) \propto \pi_j f_j(x).

    The covariance :math:`S_j` is the class's own, on :math:`d = n_j - 1` degrees of
    freedom; or the pooled one, on :math:`d = n - k`. The squared Mahalanobis distance is
    :math:`D_j^2 = (x - m_j)' S_j^{-1} (x - m_j)`. The estimative rule takes the normal
    density at these estimates,

    .. math:: f_j(x) = (2\pi)^{-p/2} |S_j|^{-1/2} \exp(-D_j^2 / 2).

    With equal covariances its log odds are linear in :math:`x`, and are Fisher's
    discriminant. The predictive rule allows for the error of the estimates. Its
    :math:`f_j` is multivariate t on :math:`\nu = d - p + 1` degrees of freedom, with
    centre :math:`m_j` and shape :math:`S_j \, d (n_j + 1) / (n_j \nu)`.

    References
    ----------
    Aitchison, J. and Dunsmore, I. R. (1975). *Statistical Prediction Analysis*.
    Cambridge University Press.

    Aitchison, J., Habbema, J. D. F. and Kay, J. W. (1977). A critical comparison of two
    methods of statistical discrimination. *Applied Statistics* 26, 15-25.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> cushings = ld.datasets.load("cushings")
    >>> res = ld.GaussianDiscriminant.from_formula(
    ...     "type ~ np.log(tetrahydrocortisone) + np.log(pregnanetriol)", cushings,
    ...     covariance="unequal", priors="equal",
    ... ).fit()
    >>> res.predict(cushings.loc[["u1"]], rule="predictive").round(3).to_numpy()
    array([[0.094, 0.905, 0.002]])
    """

    _kind = "GaussianDiscriminant"
    _results_class = GaussianResults
    _classifier_class = GaussianClassifier
    _densities_class = Normal
    _densities_kind = "normal"
    _option_name = "covariance"

    @checks_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        covariance: str = "equal",
        priors: Priors = None,
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._setup(
            array_source(endog, exog),
            covariance=covariance,
            priors=priors,
            reference=reference,
            freq_weights=freq_weights,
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
        covariance: str = "equal",
        priors: Priors = None,
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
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
        covariance, priors, reference, freq_weights, missing
            The options of :class:`GaussianDiscriminant`. Weights may name a column.

        Returns
        -------
        GaussianDiscriminant
            Ready to :meth:`fit`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> res.means.round(2)
             EH     PI
        0  1.97  16.90
        1  1.15  18.17
        """
        return cls._from_source(
            formula_source(formula, data, subset=subset, eval_env=eval_env),
            progress=progress,
            covariance=covariance,
            priors=priors,
            reference=reference,
            freq_weights=freq_weights,
            missing=missing,
        )

    def _setup(
        self,
        source: Source,
        *,
        covariance: str,
        priors: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        missing: str | None,
    ) -> None:
        choose("covariance", covariance, ("equal", "unequal"))
        self._option = covariance
        self._read(
            source,
            priors=priors,
            reference=reference,
            freq_weights=freq_weights,
            missing=missing,
        )

    def _fit_densities(self, rows: Rows) -> Normal:
        return fit_normal(rows, self._study, equal=self._option == "equal")


class IndependenceDiscriminant(_DensityModel[Symptoms, IndependenceResults]):
    r"""Discrimination by binary symptoms, taken as independent within each class.

    This is model W of Day and Kerridge (1967), also known as naive Bayes. The
    parameters are the probabilities of each symptom in each class.

    Parameters
    ----------
    endog, priors, reference, freq_weights, missing
        As for :class:`GaussianDiscriminant`.
    exog : array_like or DataFrame, shape (n, p)
        The symptoms, as 0 and 1 or as booleans. A formula also takes factors with two
        levels. A column of ones is dropped.
    pseudocount : float
        Added to the cases with each symptom, and to those without it, in every class.

    Notes
    -----
    If :math:`r_{ji}` of the :math:`n_j` cases of class :math:`j` have symptom :math:`i`,
    and the pseudocount is :math:`a`, the probability of that symptom is estimated as

    .. math:: \theta_{ji} = \frac{r_{ji} + a}{n_j + 2a}.

    With priors :math:`\pi_j`, Bayes's theorem gives

    .. math::
        P(j \mid x) \propto \pi_j \prod_i \theta_{ji}^{x_i} (1 - \theta_{ji})^{1 - x_i}.

    So the log odds are linear in :math:`x`, and each slope is one symptom's own log odds
    ratio, adjusted for none of the others.

    References
    ----------
    Day, N. E. and Kerridge, D. F. (1967). A general maximum likelihood discriminant.
    *Biometrics* 23, 313-323.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> res = ld.IndependenceDiscriminant.from_formula(
    ...     "chd ~ behavior + arcus + I(sbp > 140)", ld.datasets.load("wcgs")
    ... ).fit()
    >>> res.means.shape
    (2, 3)
    """

    _kind = "IndependenceDiscriminant"
    _results_class = IndependenceResults
    _classifier_class = IndependenceClassifier
    _densities_class = Symptoms
    _densities_kind = "symptoms"
    _option_name = "pseudocount"

    @checks_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        priors: Priors = None,
        reference: Hashable | None = None,
        pseudocount: float = 0.5,
        freq_weights: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._setup(
            array_source(endog, exog),
            pseudocount=pseudocount,
            priors=priors,
            reference=reference,
            freq_weights=freq_weights,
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
        priors: Priors = None,
        reference: Hashable | None = None,
        pseudocount: float = 0.5,
        freq_weights: PerRow = None,
        missing: str | None = None,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            Such as ``"chd ~ I(sbp > 140)"``, in patsy's language. It runs as code.
        data : DataFrame
            Or a dict of columns, a Polars frame, an Arrow table or a Dask DataFrame.
        subset : array_like or str, optional
            The rows to use: a mask, the name of a column that holds one, or index labels.
        eval_env : int or mapping
            Where the formula's other names are: so many calls up, or in a mapping.
        progress : bool
            Whether passes over a Dask frame show a bar.
        pseudocount, priors, reference, freq_weights, missing
            The options of :class:`IndependenceDiscriminant`. Weights may name a column.

        Returns
        -------
        IndependenceDiscriminant
            Ready to :meth:`fit`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> model = ld.IndependenceDiscriminant.from_formula("HG ~ I(EH > 1.5)", data)
        >>> model.fit().means.round(2)
           I(EH > 1.5)[T.True]
        0                 0.79
        1                 0.18
        """
        return cls._from_source(
            formula_source(formula, data, subset=subset, eval_env=eval_env),
            progress=progress,
            pseudocount=pseudocount,
            priors=priors,
            reference=reference,
            freq_weights=freq_weights,
            missing=missing,
        )

    def _setup(
        self,
        source: Source,
        *,
        pseudocount: float,
        priors: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        missing: str | None,
    ) -> None:
        if not isinstance(pseudocount, numbers.Real):
            raise TypeError(f"pseudocount must be a number; got {pseudocount!r}.")
        if not 0 <= float(pseudocount) < np.inf:
            raise ValueError(f"pseudocount must be 0 or more; got {pseudocount}.")
        self._option = float(pseudocount)
        self._read(
            source,
            priors=priors,
            reference=reference,
            freq_weights=freq_weights,
            missing=missing,
        )
        for term in self._study.design.terms:
            if len(term.columns) > 1:
                raise ValueError(
                    f"The term {term.name!r} has {len(term.columns)} columns, which cannot "
                    "be independent binary symptoms. Reduce it to two levels, as with "
                    "I(x == 'a') or I(x > 5)."
                )

    def _fit_densities(self, rows: Rows) -> Symptoms:
        return Symptoms.fit(rows, self._study, pseudocount=float(self._option))

    def _check_training_rows(self, rows: Rows) -> None:
        """Refuse collinear symptoms, since one that is repeated would count twice."""
        choose_basis(rows, self._study.design.names, thresholds=True)
