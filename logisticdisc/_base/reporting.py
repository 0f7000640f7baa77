"""Odds ratios as a paper reports them, for one fit or for several that are pooled."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._base import tables
from logisticdisc._base.paper_table import PaperTable
from logisticdisc._base.quantities import QuantityMethods
from logisticdisc._data.messages import listing
from logisticdisc._data.options import choose
from logisticdisc._data.settings import as_list, grid, require_not_offset, value_text
from logisticdisc._data.variables import Variables
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.effects import comparisons
from logisticdisc._postfit.effects.contrasts import (
    contrasts,
    equations,
    pairs_to_compare,
    product_index,
    settings_for,
)
from logisticdisc._postfit.effects.odds import odds_ratio_frame, odds_ratios
from logisticdisc._postfit.effects.units import column_units
from logisticdisc._postfit.estimate import Estimate
from logisticdisc._postfit.estimate.intervals import NO_POOLED_PROFILE
from logisticdisc._postfit.inference.outcomes import check_alpha
from logisticdisc._postfit.inference.separation import warn_of_small_sample
from logisticdisc._postfit.inference.shrinkage import shrinkage_caution
from logisticdisc._postfit.plots import canvas, curves, estimates
from logisticdisc._postfit.prediction.scored import marked
from logisticdisc._typing import Axes, Figure

Settings: TypeAlias = Mapping[Hashable, object] | None

_MOST_RATIOS = 200  # in one forest plot


class OddsRatioMethods(QuantityMethods):
    """Odds ratios by coefficient and by variable, in tables and plots."""

    def _check_odds_ratios(self, purpose: str, alpha: float, method: str) -> None:
        """Refuse bad options, and a model that has no odds ratios."""
        check_alpha(alpha)
        choose("method", method, ("wald", "profile"))
        self._fit_set.first.require("odds ratios", purpose)
        if method == "profile" and len(self._fits) > 1:
            raise ValueError(NO_POOLED_PROFILE)

    def _training_variables(self, purpose: str) -> Variables:
        """Give the variables of the training rows, over all imputations."""
        samples = [fit.problem.sample for fit in self._fits]
        return Variables(self._fit_set.first.problem.study.design, samples, purpose)

    def _slope_odds_ratios(
        self, *, per: Mapping[Hashable, float] | None, method: str, alpha: float
    ) -> Estimate:
        fits = self._fit_set
        units = column_units(self._training_variables("odds_ratios"), per)
        if method == "wald":
            warn_of_small_sample(fits.first, wald=True)
        return fits.estimate(
            partial(odds_ratios, units=units, method=method, alpha=alpha)
        )

    def odds_ratios(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        per: Mapping[Hashable, float] | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Give the odds ratio of each slope.

        A column of a spline, or a term inside an interaction, has no odds ratio that can
        be read alone: use :meth:`contrast` or :meth:`table` for those.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.
        method : {"wald", "profile"}
            With "profile" the p-values are likelihood-ratio ones.
        per : mapping, optional
            For some numbers, how many units the odds ratio is for.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``lower``, ``upper`` and ``pvalue``. Intercepts and
            thresholds are not ratios, and are left out.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> res = ld.MixtureLogit.from_formula("chd ~ age", ld.datasets.load("wcgs")).fit()
        >>> res.odds_ratios(per={"age": 10}).round(2)
             odds_ratio  lower  upper  pvalue
        age         2.1   1.69   2.63     0.0
        """
        self._check_odds_ratios("odds_ratios", alpha, method)
        with showing(progress):
            estimate = self._slope_odds_ratios(per=per, method=method, alpha=alpha)
        return odds_ratio_frame(estimate, alpha)

    def contrast(
        self,
        variable: Hashable,
        values: Sequence[object] | None = None,
        *,
        at: Settings = None,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        method: str = "wald",
    ) -> pd.DataFrame:
        """Give odds ratios between values of a variable, through splines and interactions.

        Parameters
        ----------
        variable : str
            A column of the data that the model uses.
        values : list, optional
            Each later one is set against the first. By default a factor's levels, its
            reference first; a number's lower and upper quartiles; or its two values.
        at : mapping, optional
            One value or several for other variables. An interacting variable that is not
            here is held at the sample's median or commonest level, and shown.
        reference : label, optional
            Another class to take the odds against.
        alpha : float
            Intervals have level ``1 - alpha``.
        method : {"wald", "profile"}
            With "profile" the p-values are likelihood-ratio ones.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``lower``, ``upper`` and ``pvalue``, for each class, value and
            combination of ``at``. In an ordinal model the odds are of a higher grade.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ behavior * age", wcgs).fit()
        >>> res.contrast("behavior", at={"age": [40, 55]}).round(2)
        behavior against B  odds_ratio  lower  upper  pvalue
        class value age
        yes   A     40            2.05   1.28   3.27     0.0
                    55            2.39   1.54   3.73     0.0
        """
        self._check_odds_ratios("contrast", alpha, method)
        fits, variables = self._fit_set, self._training_variables("contrast")
        require_not_offset(fits.first.problem.study, [variable], "contrast")
        odds = equations(fits.first, reference)
        base, *later = variables.compared(variable, values)
        settings = settings_for(variables, variable, at)
        pairs = pairs_to_compare(
            fits.first, variables, variable, values=later, base=base, settings=settings
        )
        estimate = fits.estimate(
            partial(
                contrasts, pairs=pairs, reference=reference, method=method, alpha=alpha
            )
        )
        table = odds_ratio_frame(estimate, alpha)
        table.index = product_index(
            [odds, later, *settings.values()], names=["class", "value", *settings]
        )
        table.columns.name = f"{variable} against {value_text(base)}"
        return table

    def table(
        self,
        crude: bool = False,
        labels: Mapping[Hashable, str] | None = None,
        per: Mapping[Hashable, float] | None = None,
        method: str = "wald",
        *,
        values: Settings = None,
        at: Settings = None,
        alpha: float = 0.05,
        progress: bool = True,
    ) -> PaperTable:
        """Lay out the table of a paper: counts, odds ratios and p-values, by variable.

        A factor has a row for each level, and a number one for each unit. A curved number
        has its quartiles, against the lowest. An interacting variable is shown at each
        level, or each quartile, of the other.

        Parameters
        ----------
        crude : bool
            Also give each variable's odds ratios from a fit of it alone, to the same
            rows. It keeps any offset, matched sets, and terms for the study's strata.
        labels : mapping, optional
            Your own words for the variables.
        per : mapping, optional
            For some numbers, how many units the odds ratio is for.
        method : {"wald", "profile"}
            With "profile" the p-values are likelihood-ratio ones.
        values : mapping, optional
            For some variables, the values to show; the first is the reference.
        at : mapping, optional
            For some interacting variables, the values at which to show the others.
        alpha : float
            Intervals have level ``1 - alpha``.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        PaperTable
            A DataFrame indexed by ``variable`` and ``level``, with ``to_html``,
            ``to_latex``, ``to_csv`` and ``to_excel``. A survey's counts are of rows. A fit
            that no longer holds its rows has no counts.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ behavior + age", wcgs).fit()
        >>> res.table(per={"age": 10})
                           no  yes          OR (95% CI)       p
        variable level
        behavior B       1486   79        1 (reference)
                 A       1411  178  2.22 (1.69 to 2.93)  <0.001
        age      per 10  2897  257  1.99 (1.59 to 2.48)  <0.001
        """
        if not isinstance(crude, bool | np.bool_):
            raise TypeError(f"crude must be True or False; got {crude!r}.")
        self._check_odds_ratios("table", alpha, method)
        sections = self._sections("table", per=per, values=values, at=at, labels=labels)
        with showing(progress):
            table = tables.paper_table(
                self._fit_set,
                sections,
                crude=crude,
                labels=labels,
                method=method,
                alpha=alpha,
            )
        if caution := shrinkage_caution(self._fit_set.first):
            table.attrs["note"] = caution
        return table

    def _sections(
        self,
        purpose: str,
        *,
        per: Mapping[Hashable, float] | None,
        values: Settings,
        at: Settings,
        labels: Mapping[Hashable, str] | None,
    ) -> list[comparisons.Section]:
        if not isinstance(labels, Mapping | None):
            raise TypeError("labels must map the names of variables to your own words.")
        return comparisons.sections(
            self._training_variables(purpose),
            constant=self._fit_set.first.problem.basis.constant,
            per=per,
            values=values,
            at=at,
            labels={} if labels is None else labels,
        )

    def plot_odds_ratios(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        params: str | Sequence[str] | None = None,
        labels: Mapping[Hashable, str] | None = None,
        per: Mapping[Hashable, float] | None = None,
        values: Settings = None,
        at: Settings = None,
        label: str | None = None,
        progress: bool = True,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot: odds ratios and their intervals, on a logarithmic axis.

        It shows the rows of :meth:`odds_ratios`. If the model has a spline or an
        interaction, or if ``labels``, ``per`` or ``values`` is given, it shows those of
        :meth:`table`. An arrow at the edge stands for 0 or infinity.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.
        method : {"wald", "profile"}
            The kind of interval.
        params : str or list of str, optional
            The variables to draw, or the rows of :meth:`odds_ratios`, in order.
        labels, per, values, at : mapping, optional
            As for :meth:`table`.
        label : str, optional
            A name for the legend, when several fits share the axes.
        progress : bool
            Whether long work shows a bar.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ behavior + rcs(age, 3)", wcgs).fit()
        >>> figure = res.plot_odds_ratios()
        """
        purpose = "plot_odds_ratios"
        self._check_odds_ratios(purpose, alpha, method)
        wanted = _names_in(params)
        has_layout = any(option is not None for option in (labels, per, values, at))
        if not (has_layout or self._is_drawn_by_variable(wanted)):
            with showing(progress):
                estimate = self._slope_odds_ratios(per=None, method=method, alpha=alpha)
            estimate = estimate.take(
                chosen(estimate.index.tolist(), wanted, _MOST_RATIOS)
            )
            return estimates.forest_plot(
                estimate, name="Odds ratio", alpha=alpha, ax=ax, label=label
            )
        sections = self._sections(purpose, per=per, values=values, at=at, labels=labels)
        names = [section.name for section in sections]
        sections = [
            sections[position] for position in chosen(names, wanted, _MOST_RATIOS)
        ]
        with showing(progress):
            table = tables.forest_rows(
                self._fit_set, sections, labels=labels, method=method, alpha=alpha
            )
        _check_count(len(table), _MOST_RATIOS)
        interval = "profile" if method == "profile" else "Wald"
        axis_label = estimates.interval_label("Odds ratio", interval, alpha)
        return estimates.draw_forest(table, axis_label=axis_label, ax=ax, label=label)

    def _is_drawn_by_variable(self, wanted: list[str] | None) -> bool:
        """Tell whether a forest plot needs the rows of `table`, and not `odds_ratios`."""
        problem = self._fit_set.first.problem
        design = problem.study.design
        if wanted is None:
            return comparisons.needs_contrasts(design)
        variables = [*design.variables, *(term.name for term in design.terms)]
        if not all(name in variables for name in wanted):
            return False
        all_are_slopes = all(name in problem.names for name in wanted)
        return comparisons.needs_contrasts(design) or not all_are_slopes

    def plot_contrast(
        self,
        variable: Hashable,
        *,
        reference: object = None,
        values: Sequence[object] | None = None,
        at: Settings = None,
        classes: Hashable | Sequence[Hashable] | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the odds ratio of each value of a variable, against one value.

        Parameters
        ----------
        variable : str
            A column of the data that the model uses. A factor is drawn as points.
        reference : value, optional
            The value whose odds ratio is 1: by default a number's median, or a factor's
            reference level.
        values : list, optional
            Where to draw; by default over the observed range.
        at : mapping, optional
            Values for other variables, with a curve for each combination. Other
            interacting variables are held as in :meth:`contrast`.
        classes : label or list, optional
            Which of the classes that :meth:`contrast` lists to draw; by default all.
        alpha : float
            Pointwise intervals have level ``1 - alpha``.
        label : str, optional
            A name for the legend.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ rcs(sbp, 4)", wcgs).fit()
        >>> figure = res.plot_contrast("sbp", reference=120)
        """
        self._check_odds_ratios("plot_contrast", alpha, method="wald")
        fits, variables = self._fit_set, self._training_variables("plot_contrast")
        settings = settings_for(variables, variable, at)
        along, base = _sweep_and_base(variables, variable, values, reference)
        odds = pd.Index(equations(fits.first), tupleize_cols=False)
        shown = np.arange(len(odds))
        if classes is not None:
            shown = shown[marked(odds, classes, "classes")]
        held = grid(settings).to_dict("records") if settings else [{}]
        remedy = "Choose classes=, or give fewer values in at=."
        canvas.check_count(len(shown) * len(held), curves.MOST_CURVES, "curves", remedy)
        pairs = pairs_to_compare(
            fits.first,
            variables,
            variable,
            values=along.values,
            base=base,
            settings=settings,
        )
        estimate = fits.estimate(partial(contrasts, pairs=pairs))
        shape = len(odds), len(along.values), len(held)
        ratios = estimate.values.reshape(shape)
        limits = estimate.conf_int(alpha).reshape(*shape, 2)
        drawn = [
            curves.Curve(
                ratios[equation, :, position],
                limits[equation, :, position].T,
                odds[equation],
                setting,
            )
            for equation in shown
            for position, setting in enumerate(held)
        ]
        study = fits.first.problem.study
        return estimates.contrast_curves(
            along,
            drawn,
            against=f"{variable} = {value_text(base)}",
            ax=ax,
            label=label,
            model=getattr(study.design, "formula", study.response),
            response=study.response,
            note=f"With {100 * (1 - alpha):g}% pointwise intervals.",
        )


def _sweep_and_base(
    variables: Variables,
    name: Hashable,
    values: Sequence[object] | None,
    reference: object,
) -> tuple[curves.Sweep, Hashable]:
    """Give the values at which to draw odds ratios, and the one that they are against."""
    if values is None:
        along = curves.Sweep.of(variables, name)
    else:
        along = curves.Sweep(name, as_list(values, "values"), variables.is_factor(name))
    if reference is None:
        reference = (
            variables.reference(name) if along.discrete else variables.typical(name)
        )
    base, *more = as_list(reference, "reference")
    if more:
        raise ValueError(f"reference takes one value of {name!r}.")
    if along.discrete:
        return along, base
    points = set(along.values)
    if min(points) < base < max(points):
        points.add(base)  # so that the band closes there
    return replace(along, values=sorted(points)), base


def _names_in(params: str | Sequence[str] | None) -> list[str] | None:
    """Read the option ``params``: one name, or several."""
    if params is None:
        return None
    return [params] if isinstance(params, str) else list(params)


def chosen(
    known: Sequence[Hashable], params: str | Sequence[str] | None, most: int
) -> list[int]:
    """Give the positions of the parameters to draw; by default all that are ``known``."""
    names = _names_in(params)
    wanted = known if names is None else names
    if unknown := [name for name in wanted if name not in known]:
        raise ValueError(
            f"params names {listing(unknown)}, which is not among {listing(known, 12)}."
        )
    _check_count(len(wanted), most)
    return [known.index(name) for name in wanted]


def _check_count(count: int, most: int) -> None:
    """Refuse to draw no parameters, or too many."""
    if not count:
        raise ValueError("There is nothing to draw: no slopes, or params is empty.")
    canvas.check_count(count, most, "parameters", "Choose some with params=.")
