"""Models of the variables within each class: normal, or independent and binary."""

import copy
import numbers
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from logisticdisc._data.classes import choose_reference
from logisticdisc._data.options import choose
from logisticdisc._data.priors import parse_priors
from logisticdisc._data.study import Request, Sample, Study, require_data
from logisticdisc._models.base import ClassModel, open_reader
from logisticdisc._numerics.basis import choose_basis
from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.progress import showing
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Data, PerRow, Priors
from logisticdisc.classical._densities import BayesRule, Densities
from logisticdisc.classical._normal import Normal, fit_normal
from logisticdisc.classical._symptoms import Symptoms
from logisticdisc.classical.results import GaussianResults, IndependenceResults
from logisticdisc.exceptions import _warn


class _DensityModel(ClassModel):
    """A model whose parameters are the class means, and whose fit has a closed form.

    A subclass keeps its one option in ``_option``, calls `_read`, and writes `_fit_to`.
    """

    _results: ClassVar[type]
    _family: ClassVar[type[Densities]]
    _part: ClassVar[str]  # the family's name in a saved fit
    _option: Any
    _priors: Array | None
    _reference: int
    _fitted: Densities | None = None

    def _read(
        self,
        endog: PerRow,
        exog: Data,
        priors: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        missing: str | None,
    ) -> None:
        request = Request(freq_weights, None, missing, own_intercept=True)
        study, self._sample = open_reader(endog, exog, request).read()
        k, p = len(study.classes), len(study.design.names)
        if not p:
            raise ValueError(
                f"{type(self).__name__} needs at least one column that is not constant."
            )
        check_parameters(
            k * p,
            f"{k:,} classes of {study.response!r} with {p:,} columns",
            "Merge classes, or use fewer terms.",
        )
        self._reference, notes = choose_reference(study.classes, reference)
        self._study = replace(study, notes=study.notes + notes)
        self._priors = parse_priors(priors, None, study.classes)[0]
        for note in self._study.notes:
            _warn(note)

    def _fit_to(self, rows: Rows) -> Densities:
        """Estimate the densities from the training rows, or from a resample."""
        raise NotImplementedError

    def _first_fit(self, rows: Rows) -> Densities:
        return self._fit_to(rows)

    @property
    def _densities(self) -> Any:
        if self._fitted is None:
            self._fitted = self._first_fit(require_data(self._sample, "Fitting").rows)
        return self._fitted

    @property
    def _names(self) -> list[str]:
        columns = self._study.design.names
        return [f"{label}:{name}" for label in self._study.classes for name in columns]

    def _under(self, priors: Priors) -> Self:
        """Give the same model with other priors; None stands for the sample's."""
        moved = copy.copy(self)
        moved._priors = parse_priors(priors, None, self._study.classes)[0]
        return moved

    def _bayes(self, log_densities: Any, priors: Priors = None) -> BayesRule:
        """Join densities to the model's priors, unless others are given."""
        stated = (self if priors is None else self._under(priors))._priors
        shares = self._study.counts / self._study.counts.sum()
        return BayesRule(
            log_densities, shares if stated is None else stated, self._reference
        )

    def _to_state(self) -> dict[str, Any]:
        fitted = self._fitted
        return {
            "study": self._study.to_state(),
            "sample": self._sample and self._sample.to_state(),
            "option": self._option,
            "priors": self._priors,
            "reference": self._reference,
            "fitted": fitted and pack(self._part, fitted),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        model._study = Study.from_state(state["study"])
        model._sample = state["sample"] and Sample.from_state(state["sample"])
        model._option, model._priors = state["option"], state["priors"]
        model._reference = state["reference"]
        fitted = state["fitted"]
        model._fitted = fitted and cls._family(**unpack(cls._part, fitted))
        return model

    def _means(self, params: Any) -> Array:
        return self._vector(params).reshape(len(self._study.classes), -1)

    def loglike(self, params: Any) -> float:
        """Give the log-likelihood of the variables, given each row's class.

        Any covariance matrices are set to their best values for these means.
        """
        return self._densities.loglike(self._means(params))

    def score(self, params: Any) -> Array:
        """Give the gradient of `loglike`."""
        return self._densities.score(self._means(params)).ravel()

    def hessian(self, params: Any) -> Array:
        """Give the second derivatives of `loglike`."""
        return self._densities.hessian(self._means(params))

    def predict(self, params: Any, exog: Data = None, *, which: str = "prob") -> Any:
        """Predict with any means, as the results' ``predict`` does with the fitted ones."""
        rule = self._bayes(self._densities.at(self._means(params)).log_densities)
        rule.check(which)
        return rule.table(which, self._cases(exog), self._study.classes)

    def fit(self, *, progress: bool = True) -> Any:
        """Estimate each class's distribution. Nothing is iterated.

        Parameters
        ----------
        progress : bool
            Whether passes over a Dask frame show a bar.

        Returns
        -------
        GaussianResults or IndependenceResults

        Raises
        ------
        ValueError
            If there are too few cases, or columns are constant or collinear.
        """
        with showing(progress):
            return self._results(self)


class GaussianDiscriminant(_DensityModel):
    """Linear or quadratic discrimination between multivariate normal classes.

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
    _results = GaussianResults
    _family = Normal
    _part = "normal"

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
        choose("covariance", covariance, ("equal", "unequal"))
        self._option = covariance
        self._read(endog, exog, priors, reference, freq_weights, missing)

    def _fit_to(self, rows: Rows) -> Normal:
        return fit_normal(rows, self._study, self._option == "equal")


class IndependenceDiscriminant(_DensityModel):
    """Discrimination by binary symptoms, taken as independent within each class.

    This is model W of Day and Kerridge (1967), also known as naive Bayes. The
    parameters are the probabilities of each symptom in each class.

    Parameters
    ----------
    endog, priors, reference, freq_weights, missing
        As for `GaussianDiscriminant`.
    exog : array_like or DataFrame, shape (n, p)
        The symptoms, as 0 and 1 or as booleans. A formula also takes factors with two
        levels. A column of ones is dropped.
    pseudocount : float
        Added to the cases with each symptom, and to those without it, in every class.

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
    _results = IndependenceResults
    _family = Symptoms
    _part = "symptoms"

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
        if not isinstance(pseudocount, numbers.Real):
            raise TypeError(f"pseudocount must be a number; got {pseudocount!r}.")
        self._option = float(pseudocount)
        if not 0 <= self._option < np.inf:
            raise ValueError(f"pseudocount must be 0 or more; got {pseudocount}.")
        self._read(endog, exog, priors, reference, freq_weights, missing)
        for term in self._study.design.terms:
            if len(term.columns) > 1:
                raise ValueError(
                    f"The term {term.name!r} has {len(term.columns)} columns, which cannot "
                    "be independent binary symptoms. Reduce it to two levels, as with "
                    "I(x == 'a') or I(x > 5)."
                )

    def _fit_to(self, rows: Rows) -> Symptoms:
        return Symptoms.fit(rows, self._study, self._option)

    def _first_fit(self, rows: Rows) -> Symptoms:
        # A repeated symptom would count twice. A resample may repeat one by chance.
        symptoms = self._fit_to(rows)
        choose_basis(rows, self._study.design.names, thresholds=True)
        return symptoms
