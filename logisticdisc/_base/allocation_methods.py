"""The results' methods for allocating cases and judging a rule."""

from functools import partial
from typing import Any

import pandas as pd

from logisticdisc._allocation import curves
from logisticdisc._allocation.decision import DOUBTFUL
from logisticdisc._allocation.errors import Assessment, rate_labels
from logisticdisc._allocation.scored import read_event
from logisticdisc._base.cases import allocation, lazily
from logisticdisc._base.scoring import Scoring
from logisticdisc._data.frames import is_partitioned
from logisticdisc._data.options import choose, whole_number
from logisticdisc._numerics.progress import showing
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


class AllocationMethods(Scoring):
    """Delegates to ``_allocation``. A model's own ``**options`` go on to its hooks."""

    def allocate(
        self,
        exog: Any = None,
        *,
        priors: Any = None,
        utility: Any = None,
        doubt: Any = None,
        offset: Any = None,
        **options: Any,
    ) -> Any:
        """Allocate cases to the most probable class, or to the most useful action.

        Parameters
        ----------
        exog, priors, offset
            As for `predict`.
        utility : DataFrame, optional
            The worth of each action (column) for a case of each class (row). A case
            gets the action of largest expected utility.
        doubt : float, (low, high) or "overlap", optional
            Label a case "doubtful" if its largest posterior is under this level; or if
            its log odds against the reference lie strictly inside this band; or if they
            lie from the lowest among the other class's training cases to the highest
            among the reference's. The last two need two classes, and without a
            ``utility`` a case outside the band goes to the class on its side.
        **options
            ``rule="predictive"``, for a normal-theory fit.

        Returns
        -------
        Series or ndarray
            The labels; NaN for a row with a missing value. A tie goes to the first
            class or action. Numbers and booleans keep their type, but become objects
            beside NaN or "doubtful", and in a Dask Series.
        """
        rule = self._rule_for("allocate", priors, options)
        answer = partial(allocation, rule, self._decision(rule, utility, doubt))
        if is_partitioned(exog):
            return lazily(answer, self._study, exog, offset)
        return answer(self._cases(exog, offset))

    def allocation_table(
        self,
        data: Any = None,
        *,
        priors: Any = None,
        utility: Any = None,
        doubt: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Count the cases of each class that are allocated correctly, or not.

        Parameters
        ----------
        data : DataFrame, dict or tuple, optional
            New rows with the response, or a pair ``(endog, exog)``; by default the rows
            used in the fit. Rows with a missing value are left out.
        priors, utility, doubt, **options
            As for `allocate`. The actions must be classes, or "doubtful".
        freq_weights, offset : str or array_like, optional
            Those of ``data``; by default the columns that the fit used.

        Returns
        -------
        DataFrame
            The true classes by ``correct``, ``doubtful`` and ``wrong``.
        """
        rule = self._rule_for("allocation_table", priors, options)
        decision = self._decision(rule, utility, doubt)
        rows = self._scored(rule, "allocation_table", data, freq_weights, offset)
        table = rows.crossed(decision.verdicts(rows.logs, rows.y), 3)
        return pd.DataFrame(table, self._study.classes, ["correct", DOUBTFUL, "wrong"])

    def pred_table(
        self,
        data: Any = None,
        *,
        priors: Any = None,
        utility: Any = None,
        doubt: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        **options: Any,
    ) -> Any:
        """Count the cases by their true class and their allocation.

        Parameters
        ----------
        data, priors, utility, doubt, freq_weights, offset, **options
            As for `allocation_table`, but the actions may have any names.

        Returns
        -------
        DataFrame or ndarray
            A row for each true class, and a column for each class or action.
        """
        if isinstance(data, float) or "threshold" in options:
            raise TypeError(
                "pred_table takes no threshold. Move the cut with priors= or utility=."
            )
        rule = self._rule_for("pred_table", priors, options)
        decision = self._decision(rule, utility, doubt)
        rows = self._scored(rule, "pred_table", data, freq_weights, offset)
        table = rows.crossed(decision.codes(rows.logs), len(decision.actions))
        if not self._study.labelled:
            return table
        actions = pd.Index(decision.actions, name="allocated", tupleize_cols=False)
        return pd.DataFrame(table, self._study.classes.rename("observed"), actions)

    def error_rates(
        self,
        method: str = "apparent",
        *,
        priors: Any = None,
        utility: Any = None,
        folds: int | None = None,
        replicates: int | None = None,
        seed: Any = 0,
        progress: bool = True,
        **options: Any,
    ) -> pd.Series:
        """Estimate the chance that a case of each class is allocated wrongly.

        A row of weight w counts as w cases. Refits keep the design's columns, such as
        a spline's knots, and any priors; a separate-sample study is resampled within
        its classes.

        Parameters
        ----------
        method : {"apparent", "loo", "cv", "bootstrap"}
            The rate in the training rows, which is optimistic; leaving each case out in
            turn; cross-validation, with each class spread evenly over the folds; or the
            apparent rate plus Efron's bootstrap estimate of its optimism.
        priors, utility, **options
            As for `allocation_table`.
        folds : int, default 10
            For "cv".
        replicates : int, default 200
            For "bootstrap".
        seed : int or Generator
            For the folds and the bootstrap samples.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        Series
            The rate of each class, then ``overall``, which weights them by the priors.
            Its ``attrs`` count the ``replicates``, those that were ``separated``, which
            still allocate, and those that ``failed``, which are left out with a warning.
        """
        choose("method", method, ("apparent", "loo", "cv", "bootstrap"))
        folds = _size("folds", folds, 10, method, "cv")
        replicates = _size("replicates", replicates, 200, method, "bootstrap")
        rule = self._rule_for("error_rates", priors, options)
        labels, block = rate_labels(self._study.classes), self._block("error_rates")
        decision = self._decision(rule, utility, None)
        decision.action_classes()
        if method != "apparent" and getattr(self, "cov_type", None) == "cluster":
            _warn(
                "The cases are resampled one by one, and not by cluster, so these error "
                "rates may be too low for a new cluster."
            )
        work, refit = Assessment(block, decision), self._refit(priors, options)
        with showing(progress):
            if method == "loo":
                rates = work.left_out(*self._left_out(priors, options))
            elif method == "cv":
                rates = work.cross_validated(refit, folds, seed)
            else:
                rates = work.apparent(self._logs(rule, block))
            if method == "bootstrap":
                rates += work.optimism(refit, replicates, self._fixed_totals, seed)
        return work.report(method, labels, rates, self._shares(rule))

    def roc(
        self,
        data: Any = None,
        *,
        event: Any = None,
        priors: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        **options: Any,
    ) -> curves.Roc:
        """Give the receiver operating characteristic curve, and the area under it.

        Parameters
        ----------
        data, priors, freq_weights, offset, **options
            As for `allocation_table`. Training rows are weighted to the priors.
        event : label or list, optional
            The class or classes to set against the rest. With two classes it is by
            default the one that is not the reference; with more it must be given.

        Returns
        -------
        Roc
            With ``auc``, and a ``curve`` of ``threshold``, ``sensitivity`` and
            ``specificity``.
        """
        rule = self._rule_for("roc", priors, options)
        event = read_event(self._study.classes, rule.reference, event)
        return curves.roc(self._scored(rule, "roc", data, freq_weights, offset), event)

    def _left_out(self, priors: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        """Give each training row's log posteriors when one of its cases is left out.

        That is a weight of 1, or the whole row if it has less. A row is NaN if the rest
        cannot be fitted. The second array marks the fits that were separated.
        """
        raise NotImplementedError


def _size(option: str, value: Any, default: int, method: str, owner: str) -> int:
    if value is not None and method != owner:
        raise ValueError(f"{option} is an option of method={owner!r} only.")
    return whole_number(option, default if value is None else value, 2)
