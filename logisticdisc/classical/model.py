"""Models of the variables within each class: normal, or independent and binary."""

import copy
import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from logisticdisc._base.model import ClassModel, Source, array_source, formula_source
from logisticdisc._data.classes import choose_reference
from logisticdisc._data.options import checks_keywords, choose
from logisticdisc._data.priors import parse_priors
from logisticdisc._data.study import Request, Sample, Study, require_data
from logisticdisc._data.undeclared_design import warn_of_undeclared_design
from logisticdisc._numerics.basis import choose_basis
from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.progress import showing
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Data, Labelled, PerRow, Priors, State
from logisticdisc.classical._densities import BayesRule, Densities
from logisticdisc.classical._normal import Normal, fit_normal
from logisticdisc.classical._symptoms import Symptoms
from logisticdisc.classical.results import (
    DensityResults,
    GaussianResults,
    IndependenceResults,
)
from logisticdisc.exceptions import _warn

D = TypeVar("D", bound=Densities)
R = TypeVar("R", bound=DensityResults)


class _DensityModel(ClassModel, Generic[D, R]):
    """A model whose parameters are the class means, and whose fit has a closed form.

    A subclass keeps its one option in ``_option``, and writes `_setup` and `_fit_to`.
    """

    _results: type[R]
    _family: type[D]
    _part: ClassVar[str]  # the family's name in a saved fit
    _option: str | float
    _priors: Array | None
    _reference: int
    _fitted: D | None = None

    def _read(
        self,
        source: Source,
        priors: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        missing: str | None,
    ) -> None:
        request = Request(freq_weights, None, missing, own_intercept=True)
        study, self._sample = source(request).read()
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
        warn_of_undeclared_design(self._study, require_data(self._sample, "Reading"))

    def _fit_to(self, rows: Rows) -> D:
        """Estimate the densities from the training rows, or from a resample."""
        raise NotImplementedError

    def _first_fit(self, rows: Rows) -> D:
        return self._fit_to(rows)

    @property
    def _densities(self) -> D:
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

    def _bayes(
        self, log_densities: Callable[[Array], Array], priors: Priors = None
    ) -> BayesRule:
        """Join densities to the model's priors, unless others are given."""
        stated = (self if priors is None else self._under(priors))._priors
        shares = self._study.counts / self._study.counts.sum()
        return BayesRule(
            log_densities, shares if stated is None else stated, self._reference
        )

    def _to_state(self) -> State:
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
    def _from_state(cls, state: State) -> Self:
        model = object.__new__(cls)
        model._study = Study.from_state(state["study"])
        model._sample = state["sample"] and Sample.from_state(state["sample"])
        model._option, model._priors = state["option"], state["priors"]
        model._reference = state["reference"]
        fitted = state["fitted"]
        model._fitted = fitted and cls._family(**unpack(cls._part, fitted))
        return model

    def _means(self, params: ArrayLike) -> Array:
        return self._vector(params).reshape(len(self._study.classes), -1)

    def loglike(self, params: ArrayLike) -> float:
        """Give the log-likelihood of the variables, given each row's class.

        Any covariance matrices are set to their best values for these means.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        return self._densities.loglike(self._means(params))

    def score(self, params: ArrayLike) -> Array:
        """Give the gradient of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        return self._densities.score(self._means(params)).ravel()

    def hessian(self, params: ArrayLike) -> Array:
        """Give the second derivatives of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        return self._densities.hessian(self._means(params))

    def predict(
        self, params: ArrayLike, exog: Data = None, *, which: str = "prob"
    ) -> Labelled:
        """Predict with any means, as the results' ``predict`` does with the fitted ones.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        exog, which
            As for :meth:`.GaussianResults.predict`.
        """
        rule = self._bayes(self._densities.at(self._means(params)).log_densities)
        rule.check(which)
        return rule.table(which, self._cases(exog), self._study.classes)

    @checks_keywords
    def fit(self, *, progress: bool = True) -> R:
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


class GaussianDiscriminant(_DensityModel[Normal, GaussianResults]):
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
            covariance,
            priors,
            reference,
            freq_weights,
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
        source = formula_source(formula, data, subset, eval_env)
        return cls._from_source(
            source, progress, covariance, priors, reference, freq_weights, missing
        )

    def _setup(
        self,
        source: Source,
        covariance: str,
        priors: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        missing: str | None,
    ) -> None:
        choose("covariance", covariance, ("equal", "unequal"))
        self._option = covariance
        self._read(source, priors, reference, freq_weights, missing)

    def _fit_to(self, rows: Rows) -> Normal:
        return fit_normal(rows, self._study, self._option == "equal")


class IndependenceDiscriminant(_DensityModel[Symptoms, IndependenceResults]):
    """Discrimination by binary symptoms, taken as independent within each class.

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
            pseudocount,
            priors,
            reference,
            freq_weights,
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
        source = formula_source(formula, data, subset, eval_env)
        return cls._from_source(
            source, progress, pseudocount, priors, reference, freq_weights, missing
        )

    def _setup(
        self,
        source: Source,
        pseudocount: float,
        priors: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        missing: str | None,
    ) -> None:
        if not isinstance(pseudocount, numbers.Real):
            raise TypeError(f"pseudocount must be a number; got {pseudocount!r}.")
        self._option = float(pseudocount)
        if not 0 <= float(pseudocount) < np.inf:
            raise ValueError(f"pseudocount must be 0 or more; got {pseudocount}.")
        self._read(source, priors, reference, freq_weights, missing)
        for term in self._study.design.terms:
            if len(term.columns) > 1:
                raise ValueError(
                    f"The term {term.name!r} has {len(term.columns)} columns, which cannot "
                    "be independent binary symptoms. Reduce it to two levels, as with "
                    "I(x == 'a') or I(x > 5)."
                )

    def _fit_to(self, rows: Rows) -> Symptoms:
        return Symptoms.fit(rows, self._study, float(self._option))

    def _first_fit(self, rows: Rows) -> Symptoms:
        # A repeated symptom would count twice. A resample may repeat one by chance.
        symptoms = self._fit_to(rows)
        choose_basis(rows, self._study.design.names, thresholds=True)
        return symptoms
