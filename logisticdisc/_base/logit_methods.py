"""What the logit results add to allocation and to the pictures."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from logisticdisc._base.likelihood_methods import LikelihoodMethods
from logisticdisc._data.frames import listing
from logisticdisc._data.new_rows import Cases
from logisticdisc._graphics import canvas, estimates
from logisticdisc._inference.intervals import Prediction
from logisticdisc._inference.leave_out import left_out
from logisticdisc._typing import Array

_MOST_RATIOS = 200
_MOST_PATHS = 20


class LogitMethods(LikelihoodMethods):
    """Delegates to ``_graphics`` and ``_inference``."""

    if TYPE_CHECKING:

        @property
        def recursive_params(self) -> pd.DataFrame: ...
        def _priors(self, priors: Any) -> Array | None: ...

    def plot_odds_ratios(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        params: Any = None,
        progress: bool = True,
        ax: Any = None,
    ) -> Any:
        """Draw the odds ratios and their intervals, on a logarithmic axis.

        An arrow at the edge stands for 0 or infinity, as in a separated fit.

        Parameters
        ----------
        alpha, method, progress
            As for `odds_ratios`.
        params : str or list of str, optional
            The rows of that table to draw, in order; by default all.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        table = self.odds_ratios(alpha, method, progress=progress)
        table = table.iloc[_chosen(table.index, params, _MOST_RATIOS)]
        kind = "profile" if method == "profile" else "Wald"
        return estimates.forest(table, f"{100 * (1 - alpha):g}% {kind} interval", ax)

    def plot_recursive(self, *, params: Any = None, ax: Any = None) -> Any:
        """Draw how the estimates of a recursive fit settled, case by case.

        Parameters
        ----------
        params : str or list of str, optional
            The parameters to draw; by default all. One is drawn in its own units, and
            several in standard errors from their final values.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        path, recursion = self.recursive_params, self._fit.recursion
        assert recursion is not None
        self._fit.require_finite("plot_recursive")
        places = _chosen(path.columns, params, _MOST_PATHS)
        errors = self._estimate.errors[places]
        errors = np.where(errors > 0, errors, 1.0)
        return estimates.paths(path.iloc[:, places], errors, recursion["passes"], ax)

    @property
    def _separated(self) -> bool:
        return bool(self._fit.separation)

    def _left_out(self, priors: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        return left_out(self._fit, self._priors(priors))

    def _probability_limits(
        self, cases: Cases, priors: Any, alpha: float, **options: Any
    ) -> Array:
        fit = self._fit if priors is None else self._fit.at(self._priors(priors))
        return Prediction(fit, replace(cases, index=None), "prob").conf_int(alpha)


def _chosen(names: pd.Index, params: Any, most: int) -> list[int]:
    """Give the places of the parameters to draw."""
    known = names.tolist()
    wanted = (
        known if params is None else [params] if isinstance(params, str) else params
    )
    if unknown := [name for name in wanted if name not in known]:
        raise ValueError(
            f"params names {listing(unknown)}, which is not among {listing(known, 12)}."
        )
    if not len(wanted):
        raise ValueError("There is nothing to draw: no slopes, or params is empty.")
    canvas.check_count(len(wanted), most, "parameters", "Choose some with params=.")
    return [known.index(name) for name in wanted]
