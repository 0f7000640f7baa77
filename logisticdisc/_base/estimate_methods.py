"""statsmodels' estimates, with their covariance and Wald intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from logisticdisc._data.hypotheses import (
    check_names,
    read_hypothesis,
)
from logisticdisc._inference.outcomes import normal_quantile
from logisticdisc._inference.wald import Estimate, z_values
from logisticdisc._typing import Array


class EstimateMethods:
    """Needs ``_estimate``, ``model`` and ``df_resid``."""

    model: Any
    scale = 1.0
    use_t = False

    @property
    def _estimate(self) -> Estimate:
        raise NotImplementedError

    @property
    def df_resid(self) -> float:
        """The number of cases, less the number of free parameters."""
        raise NotImplementedError

    def _by_parameter(self, values: Array, columns: Any = None) -> Any:
        """Label values by parameter, if the input had labels."""
        if not self.model._study.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, self.model._names, copy=True)
        return pd.DataFrame(values, self.model._names, columns, copy=True)

    @property
    def params(self) -> Any:
        """The estimates."""
        return self._by_parameter(self._estimate.params)

    @property
    def bse(self) -> Any:
        """The standard errors: 0 for a fixed parameter, NaN for an infinite one."""
        return self._by_parameter(self._estimate.errors)

    @property
    def tvalues(self) -> Any:
        """The estimates over their standard errors."""
        estimate = self._estimate
        return self._by_parameter(z_values(estimate.params, estimate.errors))

    @property
    def pvalues(self) -> Any:
        """The two-sided Wald p-values."""
        low = -np.abs(np.asarray(self.tvalues))
        tail = special.stdtr(self.df_resid, low) if self.use_t else special.ndtr(low)
        return self._by_parameter(2 * tail)

    @property
    def normalized_cov_params(self) -> Any:
        """The same as ``cov_params()``."""
        return self.cov_params()

    def _wald_limits(self, alpha: float) -> Array:
        width = normal_quantile(alpha)
        if self.use_t:
            width = stats.t.isf(alpha / 2, self.df_resid)
        estimate = self._estimate
        return estimate.params[:, None] + np.outer(estimate.errors, [-width, width])

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Give Wald intervals at level ``1 - alpha``, in columns 0 and 1."""
        return self._by_parameter(self._wald_limits(alpha))

    def _given(self, cov_p: Any) -> Estimate:
        """Give the estimate, with the user's own covariance if there is one."""
        if cov_p is None:
            return self._estimate
        names = self.model._names
        if isinstance(cov_p, pd.DataFrame) and cov_p.index.dtype.kind == "O":
            cov_p = cov_p.reindex(index=names, columns=names)
        matrix = np.asarray(cov_p, dtype=float)
        if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
            raise ValueError("cov_p needs a row and a column for each parameter.")
        return Estimate(self._estimate.params, matrix)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Give the covariance of the estimates, which respects the sampling plan.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Give ``r_matrix @ cov @ other.T``; ``other`` defaults to ``r_matrix``.
        column : int, str or list of them, optional
            Give the part for these parameters.
        scale : float, optional
            Multiply by this.
        cov_p : array_like, optional
            Use this covariance in place of the fit's.

        Returns
        -------
        DataFrame, ndarray or float
        """
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give column alone, or r_matrix with or without other.")
        names = self.model._names
        matrix = self._given(cov_p).matrix() * (1.0 if scale is None else scale)
        if r_matrix is not None:
            left, right = (
                read_hypothesis(rows, names)[0]
                for rows in (r_matrix, r_matrix if other is None else other)
            )
            product = left @ np.nan_to_num(matrix) @ right.T
            product[np.abs(left) @ np.isnan(matrix) @ np.abs(right).T > 0] = np.nan
            return product.item() if np.ndim(r_matrix) == 1 == product.size else product
        if column is None:
            return self._by_parameter(matrix, names)
        wanted = [column] if np.ndim(column) == 0 else list(column)
        check_names([name for name in wanted if isinstance(name, str)], names)
        places = [names.index(at) if isinstance(at, str) else at for at in wanted]
        part, labels = matrix[np.ix_(places, places)], [names[at] for at in places]
        if np.ndim(column) == 0:
            return part.item()
        return (
            pd.DataFrame(part, labels, labels) if self.model._study.labelled else part
        )
