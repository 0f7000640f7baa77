"""Rules that model the variables within each class, and apply Bayes's theorem."""

from logisticdisc.classical.model import GaussianDiscriminant, IndependenceDiscriminant
from logisticdisc.classical.results import GaussianResults, IndependenceResults

__all__ = [
    "GaussianDiscriminant",
    "GaussianResults",
    "IndependenceDiscriminant",
    "IndependenceResults",
]
