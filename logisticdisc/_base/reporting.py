"""Odds ratios as a paper reports them, for one fit or for several that are pooled."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from logisticdisc._base import tables
from logisticdisc._base.paper_table import PaperTable
from logisticdisc._data.frames import listing
from logisticdisc._data.options import choose
from logisticdisc._data.variables import (
    Variables,
    as_list,
    grid,
    require_not_offset,
    value_text,
)
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.effects import comparisons as layout
from logisticdisc._postfit.effects import contrasts
from logisticdisc._postfit.effects.odds import odds_ratios
from logisticdisc._postfit.inference.outcomes import check_alpha
from logisticdisc._postfit.plots import canvas, curves, estimates
from logisticdisc._postfit.prediction.scored import marked
from logisticdisc._typing import Array, Axes, Figure

Settings = Mapping[Hashable, object] | None

_MOST_RATIOS = 200


class OddsRatioMethods(ABC):
    """Odds ratios by coefficient and by variable, in tables and plots."""

    @property
    @abstractmethod
    def _fits(self) -> Sequence[Fit]:
        """The fit; or the fits to several imputations."""

    @property
    @abstractmethod
    def _df(self) -> float:
        """The degrees of freedom of each fit's t; infinite for the normal."""

    @abstractmethod
    def _wald(self, alpha: float) -> Array:
        """Give each parameter's estimate, limits and p-value, shape (P, 4)."""

    def _begin(self, purpose: str, alpha: float, method: str) -> Variables:
        """Check a call's options, and give the variables of the training rows."""
        check_alpha(alpha)
        choose("method", method, ("wald", "profile"))
        fits = self._fits
        fits[0].require("odds ratios", purpose)
        if method == "profile" and len(fits) > 1:
            raise ValueError(
                "Rubin's rules pool estimates and their variances, and not likelihoods. "
                "Use method='wald'."
            )
        samples = [fit.problem.sample for fit in fits]
        return Variables(fits[0].problem.study.design, samples, purpose)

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
        variables = self._begin("odds_ratios", alpha, method)
        units = layout.column_units(variables, per)
        with showing(progress):
            return odds_ratios(self._fits[0], self._wald(alpha), alpha, method, units)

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
        variables = self._begin("contrast", alpha, method)
        require_not_offset(self._fits[0].problem.study, [variable], "contrast")
        given = variable, values, at, reference, alpha, method
        return contrasts.contrast(self._fits, self._df, variables, *given)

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
            ``to_latex`` and ``to_excel``. A survey's counts are of rows. A fit that no
            longer holds its rows has no counts.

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
        sections = self._sections(
            self._begin("table", alpha, method), per, values, at, labels
        )
        with showing(progress):
            given = sections, crude, labels, alpha, method
            return tables.paper_table(self._fits, self._df, *given)

    def _sections(
        self,
        variables: Variables,
        per: Mapping[Hashable, float] | None,
        values: Settings,
        at: Settings,
        labels: Mapping[Hashable, str] | None,
    ) -> list[layout.Section]:
        if not isinstance(labels, Mapping | None):
            raise TypeError("labels must map the names of variables to your own words.")
        constant = self._fits[0].problem.basis.constant
        return layout.sections(variables, constant, per, values, at, labels or {})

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
        variables = self._begin("plot_odds_ratios", alpha, method)
        design = variables.design
        wanted = (
            None
            if params is None
            else [params]
            if isinstance(params, str)
            else [*params]
        )
        named = [*design.variables, *(term.name for term in design.terms)]
        by_variable = any(option is not None for option in (labels, per, values, at))
        if wanted is None:
            by_variable |= layout.is_tangled(design)
        elif all(name in named for name in wanted):
            rows = self._fits[0].problem.names
            by_variable |= layout.is_tangled(design) or any(
                n not in rows for n in wanted
            )
        if by_variable:
            sections = self._sections(variables, per, values, at, labels)
            names = [section.name for section in sections]
            sections = [
                sections[place] for place in chosen(names, wanted, _MOST_RATIOS)
            ]
            with showing(progress):
                given = sections, labels, alpha, method
                table = tables.forest_rows(self._fits, self._df, *given)
            wanted = None
        else:
            table = self.odds_ratios(alpha, method, progress=progress)
        table = table.iloc[chosen(table.index.tolist(), wanted, _MOST_RATIOS)]
        kind = "profile" if method == "profile" else "Wald"
        return estimates.forest(
            table, f"{100 * (1 - alpha):g}% {kind} interval", ax, label
        )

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
        variables, fit = self._begin("plot_contrast", alpha, "wald"), self._fits[0]
        settings = contrasts.settings_for(variables, variable, at)
        if values is None:
            along = curves.Sweep.of(variables, variable)
        else:
            along = curves.Sweep(
                variable, as_list(values, "values"), variables.is_factor(variable)
            )
        if reference is None:
            usual = variables.reference if along.discrete else variables.typical
            reference = usual(variable)
        base, *more = as_list(reference, "reference")
        if more:
            raise ValueError(f"reference takes one value of {variable!r}.")
        if not along.discrete:  # so that the band closes there
            inside = [base] * (min(along.values) < base < max(along.values))
            along = replace(along, values=sorted({*along.values, *inside}))
        odds = pd.Index(contrasts.equations(fit), tupleize_cols=False)
        shown = (
            np.ones(len(odds), bool)
            if classes is None
            else marked(odds, classes, "classes")
        )
        held = grid(settings).to_dict("records") or [{}]
        remedy = "Choose classes=, or give fewer values in at=."
        canvas.check_count(
            shown.sum() * len(held), curves.MOST_CURVES, "curves", remedy
        )
        pairs = contrasts.compare(
            fit, variables, variable, along.values, base, settings
        )
        table = contrasts.estimate_pairs(self._fits, self._df, pairs, alpha)
        table = table.reshape(len(along.values), len(held), len(odds), 4).T
        drawn = [
            curves.Curve(
                table[0, place, row], table[1:3, place, row], odds[place], each
            )
            for place in np.flatnonzero(shown)
            for row, each in enumerate(held)
        ]
        study = fit.problem.study
        return estimates.contrast_curves(
            along,
            drawn,
            f"{variable} = {value_text(base)}",
            ax,
            label=label,
            model=getattr(study.design, "formula", study.response),
            response=study.response,
            note=f"With {100 * (1 - alpha):g}% pointwise intervals.",
        )


def chosen(
    known: Sequence[Hashable], params: str | Sequence[str] | None, most: int
) -> list[int]:
    """Give the places of the parameters to draw."""
    wanted = (
        known if params is None else [params] if isinstance(params, str) else [*params]
    )
    if unknown := [name for name in wanted if name not in known]:
        raise ValueError(
            f"params names {listing(unknown)}, which is not among {listing(known, 12)}."
        )
    if not wanted:
        raise ValueError("There is nothing to draw: no slopes, or params is empty.")
    canvas.check_count(len(wanted), most, "parameters", "Choose some with params=.")
    return [known.index(name) for name in wanted]
