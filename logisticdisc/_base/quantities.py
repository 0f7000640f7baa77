"""How results estimate a quantity: from their one fit, or pooled over several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.estimate import Estimate, pool
from logisticdisc._postfit.inference.shrinkage import warn_if_shrunk


@dataclass
class FitSet:
    """One fit; or the fits of one model to several imputations.

    Each call of a method has its own. Every quantity passes through `pool`, so that is
    where a call warns, once, that the intervals of shrunken estimates are not valid.

    Attributes
    ----------
    df : float
        The degrees of freedom of each fit's t; infinite for the normal distribution. The
        results choose them, since a user may set ``use_t``.
    """

    fits: Sequence[Fit]
    df: float
    _was_checked: bool = field(default=False, init=False)

    @property
    def first(self) -> Fit:
        """A fit to read the model from: its terms, classes and design."""
        return self.fits[0]

    def estimate(self, quantity: Callable[[Fit], Estimate]) -> Estimate:
        """Estimate a quantity from each fit, and pool."""
        return self.pool(quantity(fit) for fit in self.fits)

    def pool(self, estimates: Iterable[Estimate]) -> Estimate:
        """Pool estimates that were made from each fit."""
        pooled = pool([replace(each, df=self.df) for each in estimates])
        if not self._was_checked:
            warn_if_shrunk(self.first)
            self._was_checked = True
        return pooled


class QuantityMethods(ABC):
    """The base of methods that are written once, for single and for pooled results."""

    @property
    @abstractmethod
    def _fits(self) -> Sequence[Fit]:
        """The fit; or the fits to several imputations."""

    @property
    @abstractmethod
    def _df(self) -> float:
        """The degrees of freedom of each fit's t; infinite for the normal."""

    @property
    def _fit_set(self) -> FitSet:
        return FitSet(self._fits, df=self._df)
