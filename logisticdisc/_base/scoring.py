"""What allocation and the plots both ask of results: a rule, and rows scored by it."""

import inspect
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from logisticdisc._allocation.decision import Decision, decide
from logisticdisc._allocation.errors import Refit
from logisticdisc._allocation.scored import Scored
from logisticdisc._base.cases import log_posteriors
from logisticdisc._data.new_rows import Cases, read_labelled
from logisticdisc._data.study import Sample, Study
from logisticdisc._inference.rules import Rule
from logisticdisc._numerics.blocks import Block
from logisticdisc._typing import Array


class Scoring:
    """Needs the hooks of ``ClassResults``."""

    if TYPE_CHECKING:

        @property
        def _study(self) -> Study: ...
        @property
        def _fixed_totals(self) -> bool: ...
        def _sample(self, purpose: str) -> Sample: ...
        def _cases(self, exog: Any, offset: Any) -> Cases: ...
        def _rule(self, priors: Any = None) -> Rule: ...
        def _refitted_rule(
            self, weights: Array, priors: Any = None
        ) -> tuple[Rule, bool]: ...

    def _rule_for(self, caller: str, priors: Any, options: dict[str, Any]) -> Rule:
        """Give the rule, or refuse an unknown keyword in the name of the ``caller``."""
        try:
            inspect.signature(self._rule).bind(priors, **options)
        except TypeError as error:
            raise TypeError(f"{caller}() {error}") from None
        return self._rule(priors, **options)

    def _refit(self, priors: Any, options: dict[str, Any]) -> Refit:
        def refit(weights: Array, rows: Block) -> tuple[Array, bool]:
            rule, separated = self._refitted_rule(weights, priors, **options)
            return self._logs(rule, rows), separated

        return refit

    def _decision(self, rule: Rule, utility: Any, doubt: Any) -> Decision:
        training = partial(self._scored, rule)
        return decide(self._study.classes, rule.reference, utility, doubt, training)

    def _block(self, purpose: str) -> Block:
        return self._sample(purpose).block(purpose)

    def _logs(self, rule: Rule, rows: Block) -> Array:
        return log_posteriors(rule, len(self._study.classes), rows.x, rows.offset)

    def _shares(self, rule: Rule) -> Array:
        counts = self._study.counts
        return counts / counts.sum() if rule.priors is None else rule.priors

    def _scored(
        self,
        rule: Rule,
        purpose: str,
        data: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
    ) -> Scored:
        """Score the training rows, weighted to the priors, or new rows as they come."""
        counts = self._study.counts
        if data is not None:
            block = read_labelled(self._study, data, freq_weights, offset)[0]
            inflation = np.ones(len(counts))
        elif freq_weights is None and offset is None:
            block = self._block(purpose)
            inflation = self._shares(rule) * counts.sum() / counts
        else:
            raise ValueError(
                "freq_weights and offset describe new rows. Give data too."
            )
        logs = self._logs(rule, block)
        rule.review(logs)
        kept = ~np.isnan(logs).any(axis=1)
        return Scored(logs[kept], block.y[kept], block.counts()[kept], inflation)
