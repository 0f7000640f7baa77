"""What the Gaussian and the independence model share."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import ClassVar, Generic, Self, TypeVar

from numpy.typing import ArrayLike

from logisticdisc._base.classifier_results import ClassifierResults
from logisticdisc._base.model import ClassModel, Source
from logisticdisc._data.classes import choose_reference
from logisticdisc._data.options import checks_keywords, true_or_false
from logisticdisc._data.study import Request, Sample, Study, require_data
from logisticdisc._data.subgroups import notes_on_subgroup, picks_subgroup
from logisticdisc._data.undeclared_design import warn_of_undeclared_design
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.prediction.which import Predictor
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Data, Labelled, PerRow, Priors, State
from logisticdisc.classical._classifier import DensityClassifier, stated_priors
from logisticdisc.classical._densities import Densities
from logisticdisc.exceptions import _warn

D = TypeVar("D", bound=Densities)
R = TypeVar("R", bound=ClassifierResults)


def names_of_means(study: Study) -> list[str]:
    """Name the parameters: the mean of each column, class by class."""
    columns = study.design.names
    return [f"{label}:{column}" for label in study.classes for column in columns]


class _DensityModel(ClassModel, Generic[D, R]):
    """A model whose parameters are the class means, and whose fit has a closed form.

    A subclass names its three classes, keeps its one option in ``_option``, and writes
    `_setup` and `_fit_densities`.
    """

    _results_class: type[R]
    _classifier_class: type[DensityClassifier[D]]
    _densities_class: type[D]
    _densities_kind: ClassVar[str]  # their name in a saved fit

    _option_name: ClassVar[str]  # the keyword that gives ``_option``
    _option: str | float
    _priors: Array | None  # None for the sample's proportions
    _reference: int
    _fitted_densities: D | None = None

    def _read(
        self,
        source: Source,
        *,
        priors: Priors,
        reference: Hashable | None,
        freq_weights: PerRow,
        missing: str | None,
    ) -> None:
        """Read the rows, and the options that both models have."""
        request = Request(
            freq_weights=freq_weights, missing=missing, own_intercept=True
        )
        self._reader = source(request)
        study, sample = self._reader.read()
        n_classes = len(study.classes)
        n_columns = len(study.design.names)
        if n_columns == 0:
            raise ValueError(
                f"{type(self).__name__} needs at least one column that is not constant."
            )
        check_parameters(
            count=n_classes * n_columns,
            cause=(
                f"{n_classes:,} classes of {study.response!r} with {n_columns:,} columns"
            ),
            remedy="Merge classes, or use fewer terms.",
        )
        self._reference, notes = choose_reference(study.classes, reference)
        if priors is not None and picks_subgroup(self._reader, study):
            notes += notes_on_subgroup(priors)
        self._study = replace(study, notes=study.notes + notes)
        self._sample = sample
        self._priors = stated_priors(priors, study)
        for note in self._study.notes:
            _warn(note)
        warn_of_undeclared_design(self._study, sample)
        self._initialize_base()

    def _fit_densities(self, rows: Rows) -> D:
        """Estimate the densities from the training rows, or from a resample."""
        raise NotImplementedError

    def _check_training_rows(self, rows: Rows) -> None:
        """Refuse what is a mistake in the data, but may befall a resample by chance."""

    @property
    def _densities(self) -> D:
        """The densities of the training rows, which are fitted when first needed."""
        if self._fitted_densities is None:
            rows = require_data(self._sample, "Fitting").rows
            densities = self._fit_densities(rows)
            self._check_training_rows(rows)
            self._fitted_densities = densities
        return self._fitted_densities

    def _classifier(self) -> DensityClassifier[D]:
        """Give the fitted densities and the priors, as the results use them."""
        return self._classifier_class(
            study=self._study,
            sample=self._sample,
            densities=self._densities,
            fit_densities=self._fit_densities,
            priors=self._priors,
            reference=self._reference,
        )

    @property
    def _names(self) -> list[str]:
        return names_of_means(self._study)

    def _init_options(self, block: Block) -> dict[str, object]:
        return {
            self._option_name: self._option,
            "priors": None if self._priors is None else self._priors.tolist(),
            "reference": self._reference,
        }

    @property
    def df_model(self) -> int:
        """The free parameters, covariances included, less those of one distribution."""
        n_free, n_free_under_null = self._densities.sizes()
        return n_free - n_free_under_null

    @property
    def df_resid(self) -> float:
        """The number of cases, less the number of classes."""
        return self.nobs - len(self._study.classes)

    def _with_priors(self, priors: Priors) -> Self:
        """Give the same model with other priors; None stands for the sample's."""
        moved: Self = copy.copy(self)
        moved._priors = stated_priors(priors, self._study)
        return moved

    def _to_state(self) -> State:
        sample = self._sample
        fitted = self._fitted_densities
        return {
            "study": self._study.to_state(),
            "sample": None if sample is None else sample.to_state(),
            "option": self._option,
            "priors": self._priors,
            "reference": self._reference,
            "fitted": None if fitted is None else pack(self._densities_kind, fitted),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        model = object.__new__(cls)
        model._study = Study.from_state(state["study"])
        model._sample = Sample.from_state(state["sample"]) if state["sample"] else None
        model._option = state["option"]
        model._priors = state["priors"]
        model._reference = state["reference"]
        if state["fitted"]:
            fields = unpack(cls._densities_kind, state["fitted"])
            model._fitted_densities = cls._densities_class(**fields)
        model._initialize_base()
        return model

    def _means(self, params: ArrayLike) -> Array:
        """Read the parameters, as classes by variables."""
        return self._vector(params).reshape(len(self._study.classes), -1)

    @checks_keywords
    def loglike(self, params: ArrayLike) -> float:
        """Give the log-likelihood of the variables, given each row's class.

        Any covariance matrices are set to their best values for these means.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        return self._densities.loglike(self._means(params))

    @checks_keywords
    def score(self, params: ArrayLike) -> Array:
        """Give the gradient of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        return self._densities.score(self._means(params)).ravel()

    @checks_keywords
    def hessian(self, params: ArrayLike) -> Array:
        """Give the second derivatives of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        return self._densities.hessian(self._means(params))

    @checks_keywords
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
        densities = self._densities.at(self._means(params))
        rule = self._classifier().rule_of(densities)
        return Predictor.of(rule, which, self._study.classes)(self._cases(exog))

    @checks_keywords
    def fit(self, *, progress: bool = True, use_t: bool = False) -> R:
        """Estimate each class's distribution. Nothing is iterated.

        Parameters
        ----------
        progress : bool
            Whether passes over a Dask frame show a bar.
        use_t : bool
            Refer tests and intervals to Student's t on ``df_resid``.

        Returns
        -------
        GaussianResults or IndependenceResults

        Raises
        ------
        ValueError
            If there are too few cases, or columns are constant or collinear.
        """
        true_or_false("use_t", use_t)
        with showing(progress):
            results = self._results_class(self)
        results.use_t = bool(use_t)
        return results
