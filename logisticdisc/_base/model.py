"""What all models share: reading the data, and statsmodels' attributes."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.data import ModelData
from statsmodels.base.model import LikelihoodModel

from logisticdisc._base.inheritance import computed, refuse_unsuitable_tool
from logisticdisc._base.model_data import StudyData, no_data
from logisticdisc._data.alignment import Subset, aligned
from logisticdisc._data.array_reader import ArrayReader
from logisticdisc._data.dask_reader import DaskReader
from logisticdisc._data.formula.environment import caller_names
from logisticdisc._data.formula_reader import FormulaInput, FormulaReader
from logisticdisc._data.frames import is_partitioned
from logisticdisc._data.hypotheses import check_names
from logisticdisc._data.messages import listing
from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.pointers import PointsToOurCalls
from logisticdisc._data.study import Reader, Request, Sample, Study, require_data
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.prediction.classifier import (
    cases_to_predict,
    without_formula,
)
from logisticdisc._storage.records import Storable
from logisticdisc._typing import Array, Data, PerRow
from logisticdisc.exceptions import _warn

# Gives the reader of the user's input, once the model has said what it wants read.
Source: TypeAlias = Callable[[Request], Reader]

# Above formula_source lie from_formula, its checks_keywords wrapper, and the user's code.
_CALLS_UP_TO_USER = 3


def formula_source(
    formula: str, data: Data, subset: Subset, eval_env: int | Mapping[str, object]
) -> Source:
    """Give the source for the arguments of ``from_formula``.

    The formula's names are looked up where the user called that method. So it must call
    this function directly, and have `checks_keywords` as its only wrapper.
    """
    given = FormulaInput(
        formula=formula,
        data=data,
        subset=subset,
        caller=caller_names(eval_env, depth=_CALLS_UP_TO_USER),
    )
    reader = DaskReader if is_partitioned(data) else FormulaReader
    return partial(reader, given)


def array_source(endog: PerRow, exog: Data) -> Source:
    """Give the source for the first two arguments of a model's constructor."""
    return partial(ArrayReader, endog, exog)


def warn_of_rows_kept(study: Study) -> None:
    """Warn if the formula would keep rows of data in a fit that is to hold none."""
    if names := study.design.names_holding_rows(study.n_rows):
        _warn(
            f"The fit still holds {listing(names)}, which may have a value for each "
            "row. To remove that too, compute the term as a column of the data, and "
            "fit again."
        )


@cache
def _constructor_defaults(model_class: type) -> dict[str, object]:
    """Give the options of a model's constructor, with their defaults.

    A user's subclass may hide them behind ``**kwargs``, so they are read from the
    package's own class.
    """
    own = next(
        each
        for each in model_class.__mro__
        if each.__module__.startswith("logisticdisc.")
    )
    parameters = inspect.signature(own).parameters.values()
    return {
        each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY
    }


class ClassModel(PointsToOurCalls, Storable, LikelihoodModel):
    """A model of a response that falls into classes.

    A subclass's constructor and its ``from_formula`` both call its ``_setup``, which
    reads a `Source` and sets ``_study`` and ``_sample``. However a model is made, it ends
    with `_initialize_base`. The subclass also writes ``_names``, ``_init_options``,
    ``df_model``, ``fit``, ``predict``, ``loglike``, ``score``, ``hessian``, and the
    ``_to_state`` and ``_from_state`` by which it is saved.
    """

    _study: Study
    _sample: Sample | None
    _reader: Reader | None = None

    @classmethod
    def _from_source(
        cls, source: Source, progress: bool, *options: object, **keywords: object
    ) -> Self:
        """Build the model by its ``_setup``, which takes the constructor's options."""
        model = object.__new__(cls)
        with showing(progress):
            model._setup(source, *options, **keywords)
        return model

    @property
    def _names(self) -> list[str]:
        """The names of the parameters."""
        raise NotImplementedError

    def _without_data(self) -> Self:
        """Give a copy that holds neither the rows nor their labels."""
        self._warn_of_rows_kept()
        light: Self = copy.copy(self)
        light._sample = None
        light._reader = None
        light.__dict__.pop("data", None)  # the cached property has the rows' labels
        return light

    def _warn_of_rows_kept(self) -> None:
        warn_of_rows_kept(self._study)

    def _cases(self, exog: Data, offset: PerRow = None) -> Cases:
        """Read cases to predict; None stands for the training rows.

        An array with no names holds rows of the design, as in statsmodels' models.
        """
        is_design = isinstance(exog, np.ndarray) and exog.dtype.names is None
        study = without_formula(self._study) if is_design else self._study
        return cases_to_predict(study, self._sample, exog=exog, offset=offset)

    def _vector(self, params: ArrayLike | pd.Series, role: str = "params") -> Array:
        """Read a value for each parameter, by name if it has names."""
        names = self._names
        if isinstance(params, pd.Series | pd.DataFrame):
            is_indexed_by_name = params.index.dtype.kind == "O"
            if is_indexed_by_name:
                check_names(params.index, names)
                params = params.reindex(names)
        if np.size(params) != len(names):
            raise ValueError(f"{role} needs {len(names)} values, one for each name.")
        column = aligned(params, index=None, rows=len(names), name=role)
        values = column.to_numpy(float)
        if not np.isfinite(values).all():
            raise ValueError(f"{role} must give a finite number for every parameter.")
        return values

    # What statsmodels' base class asks for

    def _initialize_base(self) -> None:
        """Run statsmodels' ``__init__``, which calls ``initialize``."""
        LikelihoodModel.__init__(self, endog=None, exog=None)
        del self.data  # which has no rows, and hides the property
        self._init_keys = list(self._option_defaults())

    def _option_defaults(self) -> dict[str, object]:
        model_class: type = type(self)
        return _constructor_defaults(model_class)

    def _handle_data(self, *arguments: object, **keywords: object) -> ModelData:
        """Give statsmodels' ``__init__`` no rows, since ours are read already."""
        return no_data()

    def _get_init_kwds(self) -> dict[str, object]:
        """Give the keywords by which ``type(self)(endog, exog, **keywords)`` is this model.

        They refer to the rows used, and to the classes by their codes in ``endog``.
        """
        purpose = "Building the model again from its arrays"
        block = require_data(self._sample, purpose).block(purpose)
        options = self._option_defaults() | self._init_options(block)
        if self._study.weights:
            options["freq_weights"] = self.freq_weights
        return {key: options[key] for key in self._init_keys}

    def _init_options(self, block: Block) -> dict[str, object]:
        """Give those of `_get_init_kwds` that are special to the model."""
        raise NotImplementedError

    def _fit_zeros(self, keep_index: ArrayLike, **options: object) -> object:
        raise ValueError(
            f"{type(self).__name__} takes no constraints. Leave the columns out."
        )

    @cached_property
    def data(self) -> StudyData:
        """The rows used and their names, and as ``frame`` the table behind a formula."""
        return self._view()

    def _view(self) -> StudyData:
        return StudyData(
            study=self._study,
            sample=self._sample,
            reader=self._reader,
            param_names=self._names,
            k_constant=self.k_constant,
        )

    @computed
    def endog(self) -> Array:
        """The class of each row used, as its position among the classes."""
        return self._view().endog

    @computed
    def exog(self) -> Array:
        """The design of the rows used. It is read-only."""
        refuse_unsuitable_tool()
        return self._view().exog

    @computed
    def k_constant(self) -> int:
        """1 if the design holds a constant, or columns that add up to one; else 0."""
        return 0

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights."""
        return int_if_whole(self._study.counts.sum())

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._view().ynames

    @property
    def exog_names(self) -> list[str]:
        """The names of the design's columns."""
        return self._view().xnames

    @property
    def formula(self) -> str | None:
        """The formula, if the model was built from one."""
        return self._view().formula

    def __repr__(self) -> str:
        about = self.endog_names if self.formula is None else self.formula
        return f"<{type(self).__name__}: {about}>"

    @property
    def freq_weights(self) -> Array:
        """The frequency weight of each row used, which is 1 if none were given."""
        sample = require_data(self._sample, "freq_weights")
        return sample.block("freq_weights").counts().copy()

    @checks_keywords
    def score_obs(self, params: ArrayLike) -> Array:
        """Refuse: only the logit models give a score for each row."""
        raise ValueError(
            f"{type(self).__name__} has no score_obs, and so no sandwich covariance. Use "
            "MixtureLogit or SeparateSampleLogit."
        )

    @checks_keywords
    def information(self, params: ArrayLike) -> Array:
        """Give the observed information: the negated Hessian.

        Parameters
        ----------
        params : array_like
            In the order of a fit's ``params``.
        """
        return -self.hessian(params)


def int_if_whole(value: float) -> float:
    """Give a total as an int, if it is a whole number."""
    return int(value) if value == round(value) else float(value)
