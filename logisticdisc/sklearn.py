"""The models as a scikit-learn classifier, for pipelines and model selection."""

import keyword
import re
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logisticdisc._typing import Array
from logisticdisc.logistic.model import MixtureLogit

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "logisticdisc.sklearn needs scikit-learn 1.6 or later. Install it with: "
        "pip install 'logisticdisc[sklearn]'"
    ) from error

__all__ = ["Classifier"]


class Classifier(ClassifierMixin, BaseEstimator):
    """One of the package's models, with scikit-learn's interface.

    Parameters
    ----------
    model : class
        Such as ``MixtureLogit``, ``OrdinalLogit`` or ``GaussianDiscriminant``.
    formula : str, optional
        A right-hand side over the columns of ``X``, such as ``"age + np.log(dose)"``.
        It runs as code. Columns without names are ``x0``, ``x1`` and so on. None takes
        them all, with an intercept.
    options : mapping, optional
        Keywords for the model, such as ``priors``. With a formula, one for a per-row
        input may name a column of ``X``.
    fit_options : mapping, optional
        Keywords for the model's ``fit``, such as ``ridge``.

    Attributes
    ----------
    results_ : object
        The fit, with its ``summary()`` and all else.
    classes_ : ndarray
        The classes, sorted, as scikit-learn has them. An ordinal model takes its own
        order from an ordered Categorical ``y``, or from ``options={"order": ...}``.
    n_features_in_, feature_names_in_
        The number of columns of ``X``, and any names.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> from logisticdisc.sklearn import Classifier
    >>> data = ld.datasets.load("endometrial")
    >>> fitted = Classifier(formula="np.log(EH) + PI").fit(data[["EH", "PI"]], data["HG"])
    >>> round(fitted.score(data[["EH", "PI"]], data["HG"]), 2)
    0.82
    """

    def __init__(
        self,
        model: Any = MixtureLogit,
        formula: str | None = None,
        options: Mapping[str, object] | None = None,
        fit_options: Mapping[str, object] | None = None,
    ) -> None:
        self.model = model
        self.formula = formula
        self.options = options
        self.fit_options = fit_options

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array_like, shape (n, p)
            The variables. A frame's text and categorical columns are factors.
        y : array_like, shape (n,)
            The class of each row, paired with ``X`` by position.
        sample_weight : array_like, optional
            How many cases each row stands for: the model's ``freq_weights``.

        Returns
        -------
        Classifier
            This object.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> from logisticdisc.sklearn import Classifier
        >>> data = ld.datasets.load("endometrial")
        >>> Classifier().fit(data[["EH"]], data["HG"]).results_.params.round(2).tolist()
        [5.03, -3.65]
        """
        self._check_parameters()
        mixed = isinstance(X, pd.DataFrame) and any(
            t.kind not in "biuf" for t in X.dtypes
        )
        self._by_formula = mixed or self.formula is not None
        frame, labels = self._frame(X, reset=True), column_or_1d(y, warn=True)
        check_consistent_length(frame, labels)
        if pd.isna(labels).any() or (
            labels.dtype.kind == "f" and np.isinf(labels).any()
        ):
            raise ValueError("y contains NaN or infinity. Leave out those rows.")
        check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class. A classifier needs two or more.")
        name = str(getattr(y, "name", None) or "y")
        while name in frame.columns:
            name += "_"
        graded = isinstance(getattr(y, "dtype", None), pd.CategoricalDtype)
        known = pd.Categorical(y).remove_unused_categories() if graded else labels
        endog = pd.Series(known, frame.index, name=name)
        options = {"missing": "raise", **(self.options or {})}
        if sample_weight is not None:
            if "freq_weights" in options:
                raise ValueError(
                    "Give sample_weight or options' freq_weights, not both."
                )
            options["freq_weights"] = np.asarray(sample_weight)
        if self._by_formula:
            terms = self.formula or " + ".join(map(_quoted, frame.columns))
            formula, data = f"{_quoted(name)} ~ {terms}", frame.assign(**{name: endog})
            model = self.model.from_formula(
                formula, data, **{"eval_env": {}, **options}
            )
        else:
            model = self.model(endog, frame, **options)
        self.results_ = model.fit(**(self.fit_options or {}))
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """Give the probability of each class.

        Parameters
        ----------
        X : DataFrame or array_like
            The cases, with the columns that ``fit`` had.

        Returns
        -------
        ndarray
            Cases by ``classes_``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> from logisticdisc.sklearn import Classifier
        >>> data = ld.datasets.load("endometrial")
        >>> fitted = Classifier().fit(data[["EH"]], data["HG"])
        >>> fitted.predict_proba(data[["EH"]][:1]).round(2)
        array([[0.72, 0.28]])
        """
        check_is_fitted(self, "results_")
        found = self.results_.predict(self._frame(X, reset=False))
        table = found.reindex(
            columns=pd.Index(self.classes_), fill_value=0.0
        ).to_numpy()
        if rows := int(np.isnan(table).any(axis=1).sum()):
            raise ValueError(
                f"The model gives no probabilities for {rows:,} of these rows, as when a "
                "variable is NaN. Impute it in an earlier step of a Pipeline."
            )
        return np.array(table)

    def predict(self, X: ArrayLike) -> Array:
        """Give the most probable class.

        Parameters
        ----------
        X : DataFrame or array_like
            The cases, with the columns that ``fit`` had.

        Returns
        -------
        ndarray
            One of ``classes_`` for each case.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> from logisticdisc.sklearn import Classifier
        >>> data = ld.datasets.load("endometrial")
        >>> Classifier().fit(data[["EH"]], data["HG"]).predict(data[["EH"]][:3])
        array([0, 0, 0])
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _check_parameters(self) -> None:
        if not (isinstance(self.model, type) and hasattr(self.model, "from_formula")):
            raise TypeError(
                "model must be one of logisticdisc's model classes, such as "
                f"ld.MixtureLogit; got {self.model!r}."
            )
        if not isinstance(self.formula, str | None):
            raise TypeError(f"formula must be a string or None; got {self.formula!r}.")
        if self.formula is not None and re.match(r"[^(]*~|\s*$", self.formula):
            raise ValueError(
                "formula is a right-hand side alone, such as 'age + sex', since y is the "
                f"response; got {self.formula!r}."
            )

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """Check the variables as scikit-learn does, and make the model's table."""
        keep = self._by_formula and isinstance(X, pd.DataFrame)
        X = validate_data(self, X, reset=reset, skip_check_array=keep)
        numbered = [f"x{place}" for place in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", numbered))
        frame = pd.DataFrame(X).set_axis(names, axis=1).reset_index(drop=True)
        if not self._by_formula and "Intercept" not in names:
            frame.insert(0, "Intercept", 1.0)  # a model that has its own drops this
        return frame


def _quoted(name: str) -> str:
    plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"Q({name!r})"
