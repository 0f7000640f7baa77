"""The scales on which intervals are made, and estimates are tested and pooled.

A scale is an increasing link function g. The interval of a value t is symmetric about
``eta = g(t)``, and is carried back by the inverse of g.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from logisticdisc._typing import Array


class Scale(ABC):
    """A link function, with its inverse and the derivative of that."""

    @abstractmethod
    def link(self, values: Array) -> Array:
        """Give ``eta = g(t)``."""

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """Give the t for which ``g(t) = eta``; the first axis runs through the values."""

    @abstractmethod
    def inverse_derivative(self, eta: Array) -> Array:
        """Give ``dt / d eta``."""

    def take(self, positions: Array) -> "Scale":
        """Give the scale of some of the values."""
        return self


class _Identity(Scale):
    def link(self, values: Array) -> Array:
        return values

    def inverse(self, eta: Array) -> Array:
        return eta

    def inverse_derivative(self, eta: Array) -> Array:
        return np.ones(eta.shape)


class _Proportion(_Identity):
    def inverse(self, eta: Array) -> Array:
        return eta.clip(0.0, 1.0)


class _Log(Scale):
    def link(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(values)

    def inverse(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def inverse_derivative(self, eta: Array) -> Array:
        return self.inverse(eta)


class _LogComplement(Scale):
    def link(self, values: Array) -> Array:
        return -LOG.link(1 - values)

    def inverse(self, eta: Array) -> Array:
        return 1 - LOG.inverse(-eta)

    def inverse_derivative(self, eta: Array) -> Array:
        return LOG.inverse(-eta)


class _Logit(Scale):
    def link(self, values: Array) -> Array:
        return special.logit(values)

    def inverse(self, eta: Array) -> Array:
        return special.expit(eta)

    def inverse_derivative(self, eta: Array) -> Array:
        return special.expit(eta) * special.expit(-eta)


IDENTITY: Scale = _Identity()  # for coefficients and differences
PROPORTION: Scale = _Proportion()  # the same, with limits cut off at 0 and 1
LOG: Scale = _Log()  # for ratios
LOG_COMPLEMENT: Scale = _LogComplement()  # -log(1 - t), for 1 less a ratio
LOGIT: Scale = _Logit()  # for probabilities


@dataclass(frozen=True)
class MixedScale(Scale):
    """A scale for each of a few values, such as the measures of performance."""

    scales: tuple[Scale, ...]

    def link(self, values: Array) -> Array:
        """Give ``eta = g(t)``."""
        return _each([scale.link for scale in self.scales], values)

    def inverse(self, eta: Array) -> Array:
        """Give the t for which ``g(t) = eta``."""
        return _each([scale.inverse for scale in self.scales], eta)

    def inverse_derivative(self, eta: Array) -> Array:
        """Give ``dt / d eta``."""
        return _each([scale.inverse_derivative for scale in self.scales], eta)

    def take(self, positions: Array) -> Scale:
        """Give the scales of some of the values."""
        return MixedScale(tuple(self.scales[position] for position in positions))


def _each(functions: list[Callable[[Array], Array]], values: Array) -> Array:
    """Apply the i-th function to the i-th row."""
    rows = [func(values[[row]]) for row, func in enumerate(functions)]
    return np.concatenate(rows)
