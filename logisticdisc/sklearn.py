"""The models as a scikit-learn classifier, for pipelines and model selection."""

from __future__ import annotations

import keyword
import numbers
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from logisticdisc._base.results import Results
from logisticdisc._data.frames import as_frame, index_of, library_of, private_copy
from logisticdisc._data.messages import listing
from logisticdisc._data.pointers import PointsToOurCalls
from logisticdisc._numerics.limits import check_cells, check_parameters
from logisticdisc._sklearn.columns import Span, rounding_multiples
from logisticdisc._sklearn.copies import Lineage
from logisticdisc._sklearn.labels import looks_recoded, original_labels, read_classes
from logisticdisc._sklearn.rows import (
    Offset,
    row_labels,
    row_weights,
    warn_of_options_as_regressors,
)
from logisticdisc._typing import Array
from logisticdisc.classical.model import IndependenceDiscriminant
from logisticdisc.exceptions import WeightsWarning, _warn
from logisticdisc.logistic.model import MixtureLogit

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils import Tags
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

_ROUNDING = 1e-6  # of a sum of weights, which may have been in single precision
# The options that mean the same when the model is given components for its columns.
_FREE_OF_COLUMNS = {
    "reference",
    "order",
    "family",
    "link",
    "sampling",
    "priors",
    "prior_counts",
    "freq_weights",
    "offset",
    "missing",
    "ridge",
    "method",
    "maxiter",
    "tol",
    "cov_type",
    "cov_kwds",
    "disp",
    "progress",
    "gtol",
    "use_t",
    "warn_convergence",
}


class Classifier(PointsToOurCalls, ClassifierMixin, BaseEstimator):
    r"""One of the package's models, with scikit-learn's interface.

    Parameters
    ----------
    model : class
        Such as ``MixtureLogit``, ``OrdinalLogit`` or ``GaussianDiscriminant``.
    formula : str, optional
        A right-hand side over the columns of ``X``, such as ``"age + np.log(dose)"``.
        It runs as code. Columns without names are ``x0``, ``x1`` and so on. None takes
        them all, with an intercept; they may then be sparse, constant or redundant.
    options : mapping, optional
        Keywords for the model, such as ``priors``. One for a per-row input may be a
        Series, which is paired with ``X`` by its index. With a formula, it may name a
        column of ``X``.
    fit_options : mapping, optional
        Keywords for the model's ``fit``, such as ``ridge``.
    classes : list, optional
        The labels that ``y`` holds, in the model's order. ``cross_val_predict``, voting,
        stacking and bagging recode ``y`` as 0, 1, ..., and this undoes that. It is needed
        there for an ordinal model, and for options that name a class.

    Attributes
    ----------
    results_ : object
        The fit, with its ``summary()`` and all else.
    classes_ : ndarray
        The classes, sorted, as scikit-learn has them. An ordinal model takes its own
        order from an ordered Categorical ``y``, ``classes`` or ``options={"order": ...}``.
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

    Where the model would refuse redundant columns, the later of them are left out, which
    changes no probability. A new row outside the span of the training rows is moved to
    the nearest point in it, in standard deviations, with a warning. Under ``ridge`` all
    the columns are penalised alike, and ``results_`` is then in terms of components.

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

    _pointer_prefix = "Classifier."

    # A classifier that was pickled by an earlier release lacks these.
    classes: Sequence[Hashable] | None = None
    _lineage = Lineage()
    _labels: list[Hashable] | None = None  # the model's for classes_, if they differ
    _span: Span | None = None
    _offset: Offset | None = None
    _intercept = "Intercept"  # the name of the constant

    def __init__(
        self,
        model: type[Any] = MixtureLogit,
        formula: str | None = None,
        options: Mapping[str, object] | None = None,
        fit_options: Mapping[str, object] | None = None,
        *,
        classes: Sequence[Hashable] | None = None,
    ) -> None:
        self.model = model
        self.formula = formula
        self.options = options
        self.fit_options = fit_options
        self.classes = classes

    def __sklearn_clone__(self) -> Self:
        clone: Self = super().__sklearn_clone__()
        clone._lineage = self._lineage.with_caller()
        return clone

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame, array_like or sparse matrix, shape (n, p)
            The variables. A frame's text and categorical columns are factors.
        y : array_like, shape (n,)
            The class of each row, paired with ``X`` by position.
        sample_weight : array_like, optional
            How many cases each row stands for: the model's ``freq_weights``. Weights that
            sum to 1 or less, as AdaBoost's do, are scaled to a mean of 1.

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
        x_index = index_of(X)
        X = _as_pandas(X)
        self._by_formula = self.formula is not None or _has_factors(X)
        frame = self._frame(X, reset=True)
        labels = _checked_labels(y, frame)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class. A classifier needs two or more.")

        options = self._model_options(sample_weight)
        fit_options = {} if self.fit_options is None else dict(self.fit_options)
        frame.index = row_labels(
            options | fit_options,
            x_index=x_index,
            y_index=index_of(y),
            n_rows=len(frame),
            is_resampled=self._lineage.is_bagged and sample_weight is None,
        )
        if self.formula is None and self._by_formula:
            warn_of_options_as_regressors(options | fit_options, frame)
        self._intercept = _intercept_name(frame)
        endog = self._response(y, labels, frame, options)
        self._offset = _offset_for_predictions(options.get("offset"), frame)
        with _taking_any_weights(self._lineage.is_boosted):
            self.results_ = self._fit_any_columns(endog, frame, options, fit_options)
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
        index = index_of(X)
        frame = self._frame(_as_pandas(X), reset=False)
        if index is not None:
            frame.index = index
        offset = (
            {} if self._offset is None else {"offset": self._offset.of(frame, index)}
        )
        if self._span is not None:
            self._warn_of_rows_outside(self._span, frame)
            frame = self._span.reduce(frame)
        predicted = self.results_.predict(self._with_intercept(frame), **offset)
        # The model has its own order of classes, and lacks any whose weights were all 0.
        labels = self.classes_ if self._labels is None else self._labels
        predicted = predicted.reindex(columns=pd.Index(labels), fill_value=0.0)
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
            options["freq_weights"] = _as_counts(sample_weight)
        return options

    def _frame(self, X: ArrayLike, *, reset: bool) -> pd.DataFrame:
        """Check the variables as scikit-learn does, and make the model's table.

        With ``reset``, their number and names are recorded; without, they are compared.
        """
        keep_dtypes = self._by_formula and isinstance(X, pd.DataFrame)
        X = validate_data(
            self, X, reset=reset, skip_check_array=keep_dtypes, accept_sparse="csr"
        )
        default_names = [f"x{column}" for column in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", default_names))
        if keep_dtypes:
            return pd.DataFrame(X).set_axis(names, axis=1)
        return pd.DataFrame(_dense(X), columns=names)

    def _with_intercept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add a constant, unless a formula will. A model that has its own drops it."""
        if self._by_formula or self._intercept in frame.columns:
            return frame
        design = frame.copy(deep=False)
        design.insert(0, self._intercept, 1.0)
        return design

    def _response(
        self,
        y: ArrayLike,
        labels: Array,
        frame: pd.DataFrame,
        options: Mapping[str, object],
    ) -> pd.Series:
        """Give the user's own labels as a column for ``frame``, in their order."""
        classes = read_classes(self.classes)
        may_be_codes = self._lineage.may_recode and looks_recoded(y)
        self._labels = None
        if may_be_codes:
            self._labels = original_labels(
                self.classes_, model=self.model, options=options, classes=classes
            )
        values: ArrayLike = labels
        if self._labels is not None:
            values = pd.Index(self._labels)[np.searchsorted(self.classes_, labels)]
        are_left_as_codes = may_be_codes and self._labels is None
        if classes is not None and not are_left_as_codes:
            values = _graded(values, classes)
        elif isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
            # Keep the order of the categories, which an ordinal model needs.
            values = pd.Categorical(y).remove_unused_categories()
        return pd.Series(values, index=frame.index, name=_response_name(y, frame))

    def _fit_any_columns(
        self,
        endog: pd.Series,
        frame: pd.DataFrame,
        options: dict[str, object],
        fit_options: dict[str, object],
    ) -> Results:
        """Fit all the columns; or, if some add nothing, their span.

        The model finds such columns as it fits, so they are sought here only once it has
        refused. But it cannot tell those that single precision has rounded.
        """
        self._span = span = None
        may_reduce = self.formula is None
        if may_reduce and (rounding_multiples(frame) > 1).any():
            span = Span.if_smaller(frame, row_weights(options, frame))
        if span is None:
            try:
                return self._fit_model(endog, frame, options, fit_options)
            except ValueError:
                if may_reduce:
                    span = Span.if_smaller(frame, row_weights(options, frame))
                if span is None:
                    raise

        if issubclass(self.model, IndependenceDiscriminant):
            span = _for_symptoms(span)
        ridge = fit_options.get("ridge")
        if ridge and span.redundant:
            self._check_components(span, options | fit_options)
            span = span.for_ridge(frame, row_weights(options, frame))
            if isinstance(ridge, numbers.Real) and not isinstance(ridge, bool):
                fit_options = fit_options | {
                    "ridge": float(ridge) * span.ridge_multiple
                }
        self._span = span
        return self._fit_model(endog, span.reduce(frame), options, fit_options)

    def _check_components(self, span: Span, options: Mapping[str, object]) -> None:
        """Refuse to fit components where something needs the columns themselves."""
        tied = [
            f"{name}="
            for name, value in options.items()
            if name not in _FREE_OF_COLUMNS and value is not None
        ]
        if self._by_formula:
            tied.append("columns of text or categories")
        if tied:
            raise ValueError(
                f"The columns {listing(span.redundant)} are combinations of others, and "
                f"ridge= cannot penalise such columns together with {', '.join(tied)}. "
                "Leave them out, as OneHotEncoder(drop='first') and "
                "SplineTransformer(include_bias=False) do, or use a formula."
            )

    def _fit_model(
        self,
        endog: pd.Series,
        frame: pd.DataFrame,
        options: Mapping[str, object],
        fit_options: Mapping[str, object],
    ) -> Results:
        if self._by_formula:
            terms = self.formula
            if terms is None:
                terms = " + ".join(map(_quoted, frame.columns))
            model = self.model.from_formula(
                f"{_quoted(endog.name)} ~ {terms}",
                pd.concat([frame, endog], axis=1),
                # Or else the formula would see this method's local variables.
                **{"eval_env": {}, **options},
            )
        else:
            model = self.model(endog, self._with_intercept(frame), **options)
        return model.fit(**fit_options)

    def _warn_of_rows_outside(self, span: Span, frame: pd.DataFrame) -> None:
        """Warn of rows whose probabilities neither the data nor a penalty determine."""
        if getattr(self.results_, "ridge", None):
            return
        departures = span.departures(frame)
        if n_outside := int(departures.any(axis=1).sum()):
            columns = departures.columns[departures.any()]
            _warn(
                f"In {n_outside:,} of these rows, the columns {listing(columns)} take "
                "values that are unlike any in the training rows, as for a level that "
                "those lacked. The data do not determine the probabilities of such "
                "rows. Merge rare levels, as OneHotEncoder(min_frequency=...) does, "
                "or shrink the fit by fit_options={'ridge': ...}."
            )


def _as_pandas(X: ArrayLike) -> ArrayLike:
    """Convert a table of Polars or Arrow, whose columns may be text."""
    return as_frame(X) if library_of(X) in ("polars", "pyarrow") else X


def _dense(X: Any) -> ArrayLike:
    if not sparse.issparse(X):
        return X
    n_rows, n_columns = X.shape
    remedy = "The models need it dense, so use fewer columns."
    check_parameters(n_columns, "The sparse X", remedy)
    check_cells(n_rows, n_columns, "The sparse X", remedy)
    return X.toarray()


def _as_counts(sample_weight: ArrayLike) -> Array:
    """Scale weights that are too small to be counts, so that each row is one on average."""
    weights = np.asarray(sample_weight)
    if weights.dtype.kind == "f" and 0 < weights.sum() <= 1 + _ROUNDING:
        return weights * (np.count_nonzero(weights) / weights.sum())
    return weights


@contextmanager
def _taking_any_weights(is_boosted: bool) -> Iterator[None]:
    """Let a booster's weights be fractions, without a warning from each of its fits."""
    if not is_boosted:
        yield
        return
    with warnings.catch_warnings(action="ignore", category=WeightsWarning):
        yield


def _offset_for_predictions(offset: Any, frame: pd.DataFrame) -> Offset | None:
    """Keep an offset, unless it names a column, which the fit will find by itself."""
    if offset is None or isinstance(offset, str):
        return None
    training = private_copy(frame) if isinstance(offset, pd.Series) else None
    return Offset(given=private_copy(offset), training=training)


def _for_symptoms(span: Span) -> Span:
    """Adapt a span to the one model that depends on the columns, and not on their span."""
    if span.combined:
        _warn(
            f"The columns {listing(span.combined)} are combinations of others, as the "
            "last level of a one-hot factor is, and are left out. Such columns are not "
            "independent symptoms, so the probabilities depend on which goes. Choose "
            "it, as by OneHotEncoder(drop='first'), or use MixtureLogit."
        )
    return replace(span, moves_rows=False)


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


def _intercept_name(frame: pd.DataFrame) -> str:
    """Name the constant. Only a column that is constant already may have that name."""
    name = "Intercept"
    while name in frame.columns and frame[name].nunique() > 1:
        name += "_"
    return name


def _response_name(y: ArrayLike, frame: pd.DataFrame) -> str:
    """Give the response a name that ``frame`` does not use."""
    given_name = getattr(y, "name", None)
    name = str(given_name) if given_name else "y"
    while name in frame.columns:
        name += "_"
    return name


def _graded(labels: ArrayLike, classes: list[Hashable]) -> pd.Categorical:
    """Put labels in the order of ``classes``, of which a fold may lack some."""
    values = pd.Index(labels)
    codes = pd.Index(classes).get_indexer(values)
    if (codes < 0).any():
        raise ValueError(
            f"y holds {listing(values[codes < 0].unique())}, which classes leaves out. "
            "List every label of y."
        )
    graded = pd.Categorical.from_codes(codes, classes, ordered=True)
    return graded.remove_unused_categories()


def _quoted(name: str) -> str:
    """Write the name of a column as a formula must have it."""
    is_plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"Q({name!r})"
