"""The models as a scikit-learn classifier, for pipelines and model selection."""

from __future__ import annotations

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
    r"""One of the package's models, with scikit-learn's interface.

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

    Notes
    -----
    The estimates are those of ``model``, whose own notes give its likelihood. For the
    default, ``MixtureLogit``, the probability of class :math:`s` is

    .. math:: P(s \mid x) = \frac{\exp(x'a_s)}{\sum_t \exp(x'a_t)},

    with :math:`a_0 = 0` for the reference class, and the coefficients maximise the
    likelihood. Unlike scikit-learn's ``LogisticRegression``, it has no penalty unless
    ``fit_options`` asks for one. :meth:`predict` gives the class with the largest
    :math:`P(s \mid x)`.

    References
    ----------
    Day, N. E. and Kerridge, D. F. (1967). A general maximum likelihood discriminant.
    *Biometrics* 23, 313-323.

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
        model: type[Any] = MixtureLogit,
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
        self._by_formula = self.formula is not None or _has_factors(X)
        frame = self._frame(X, reset=True)
        labels = _checked_labels(y, frame)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class. A classifier needs two or more.")
        endog = _response(y, labels, frame)

        options = self._model_options(sample_weight)
        if self._by_formula:
            terms = self.formula
            if terms is None:
                terms = " + ".join(map(_quoted, frame.columns))
            # Or else the formula would see this method's local variables.
            options.setdefault("eval_env", {})
            model = self.model.from_formula(
                f"{_quoted(endog.name)} ~ {terms}",
                frame.assign(**{endog.name: endog}),
                **options,
            )
        else:
            model = self.model(endog, frame, **options)
        fit_options = {} if self.fit_options is None else self.fit_options
        self.results_ = model.fit(**fit_options)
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
        predicted = self.results_.predict(self._frame(X, reset=False))
        # The model has its own order of classes, and lacks any whose weights were all 0.
        predicted = predicted.reindex(columns=pd.Index(self.classes_), fill_value=0.0)
        probabilities = np.array(predicted.to_numpy())  # a copy that can be written to
        n_undefined = int(np.isnan(probabilities).any(axis=1).sum())
        if n_undefined:
            raise ValueError(
                f"The model gives no probabilities for {n_undefined:,} of these rows, as "
                "when a variable is NaN. Impute it in an earlier step of a Pipeline."
            )
        return probabilities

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
        if self.formula is None:
            return
        has_response = re.match(r"[^(]*~", self.formula)  # inside a call, ~ means "not"
        if has_response or not self.formula.strip():
            raise ValueError(
                "formula is a right-hand side alone, such as 'age + sex', since y is the "
                f"response; got {self.formula!r}."
            )

    def _model_options(self, sample_weight: ArrayLike | None) -> dict[str, object]:
        """Give the keywords for the model. No row is dropped unless ``options`` says so."""
        options: dict[str, object] = {"missing": "raise"}
        if self.options is not None:
            options.update(self.options)
        if sample_weight is not None:
            if "freq_weights" in options:
                raise ValueError(
                    "Give sample_weight or options' freq_weights, not both."
                )
            options["freq_weights"] = np.asarray(sample_weight)
        return options

    def _frame(self, X: ArrayLike, *, reset: bool) -> pd.DataFrame:
        """Check the variables as scikit-learn does, and make the model's table.

        With ``reset``, their number and names are recorded; without, they are compared.
        """
        keep_dtypes = self._by_formula and isinstance(X, pd.DataFrame)
        X = validate_data(self, X, reset=reset, skip_check_array=keep_dtypes)
        default_names = [f"x{column}" for column in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", default_names))
        frame = pd.DataFrame(X).set_axis(names, axis=1).reset_index(drop=True)
        if not self._by_formula and "Intercept" not in names:
            frame.insert(0, "Intercept", 1.0)  # a model that has its own drops this
        return frame


def _has_factors(X: ArrayLike) -> bool:
    """Tell whether this is a frame with a column that is neither numeric nor boolean."""
    if not isinstance(X, pd.DataFrame):
        return False
    return any(dtype.kind not in "biuf" for dtype in X.dtypes)


def _checked_labels(y: ArrayLike, frame: pd.DataFrame) -> Array:
    """Give ``y`` as an array, checked as scikit-learn expects of a classifier."""
    labels = column_or_1d(y, warn=True)
    check_consistent_length(frame, labels)
    has_infinity = labels.dtype.kind == "f" and np.isinf(labels).any()
    if pd.isna(labels).any() or has_infinity:
        raise ValueError("y contains NaN or infinity. Leave out those rows.")
    check_classification_targets(labels)
    return labels


def _response(y: ArrayLike, labels: Array, frame: pd.DataFrame) -> pd.Series:
    """Give the classes as a column for ``frame``, under a name that it does not use."""
    given_name = getattr(y, "name", None)
    name = str(given_name) if given_name else "y"
    while name in frame.columns:
        name += "_"
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        # Keep the order of the categories, which an ordinal model needs.
        categorical = pd.Categorical(y).remove_unused_categories()
        return pd.Series(categorical, index=frame.index, name=name)
    return pd.Series(labels, index=frame.index, name=name)


def _quoted(name: str) -> str:
    """Write the name of a column as a formula must have it."""
    is_plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"Q({name!r})"
