"""Quasi-Monte Carlo nodes about the centres of a sum of Gaussian kernels.

With ``root = sum(c_i * k(x, x_i))``, the density is ``sum(c_i * k(x, x_i) * root)``.
Each term is sampled by opposite pairs of normal points about its centre. Lengths are
measured in bandwidths.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from logisticdisc._typing import Array


class Cubature(NamedTuple):
    """Nodes, their masses, and the centre behind each."""

    nodes: Array
    masses: Array
    source: Array


def choose_sources(
    share: Array, pairs: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give the centre behind each of about ``pairs`` pairs, and the pair's mass.

    Every centre is used if there are pairs enough, and a systematic sample if not.
    """
    if len(share) > pairs:
        levels = (np.arange(pairs) + rng.random()) / pairs
        return np.searchsorted(np.cumsum(share)[:-1], levels), np.full(pairs, 1 / pairs)
    repeats = np.maximum(np.floor(share * pairs), 1).astype(int)
    source = np.repeat(np.arange(len(share)), repeats)
    return source, (share / repeats)[source]


def opposite_pairs(
    origins: Array, own_share: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give two nodes for each origin, and the log of the kernel over their density.

    ``own_share`` is the part of the root at an origin that is due to itself. The term
    of a centre that stands alone has variance 1/2; in a crowd, about 1.
    """
    size, dimension = origins.shape
    sobol = qmc.Sobol(dimension, seed=rng).random_base2((size - 1).bit_length())
    normal = special.ndtri(sobol[:size] + 2.0**-31)  # a Sobol point may be 0
    variance = 1 - np.minimum(own_share, 1) / 2
    shift = normal * np.sqrt(variance)[:, None]
    logs = ((1 - variance) * (normal**2).sum(axis=1) + dimension * np.log(variance)) / 2
    return np.concatenate([origins + shift, origins - shift]), np.tile(logs, 2)
