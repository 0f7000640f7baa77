"""The multinomial family conditioned on matched sets, a block of rows at a time.

Each set gives the probability of its observed classes, given how many of each it has.
A block must hold whole sets, and, except for `row_scores`, have been through `arrange`.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from logisticdisc._numerics.arrangements import ManyCases, OneCase
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.multinomial import Multinomial
from logisticdisc._typing import Array

MAX_SET_CELLS = 100_000_000  # the numbers held for one set
_BATCH_CELLS = 2_000_000


def _set_counts(block: Block, k: int) -> Array:
    """Count the classes in each run of rows of one set: shape (k, sets)."""
    sets = block.columns["sets"]
    runs = np.zeros(len(sets), np.intp)
    np.cumsum(sets[1:] != sets[:-1], out=runs[1:])
    count = runs[-1] + 1
    runs += block.y.astype(np.intp) * count
    return np.bincount(runs, None, k * count).reshape(k, count)


def recursion_cells(counts: Array, p: int) -> Array:
    """Give how many numbers the likelihood holds for each set of these counts."""
    counts = counts.astype(float)
    sizes = counts.sum(axis=0)
    most = counts.max(axis=0)
    q = (counts > 0).sum(axis=0) - 1
    states = (counts + 1).prod(axis=0) / (most + 1)
    return sizes * np.where(sizes - most > 1, states * (q * q * p + q + 2), p)


def arrange(block: Block, k: int) -> Block:
    """Sort the rows by set and class, and measure each set from one of its rows.

    That row is of the set's rarest class, the last of equals. "sets" must hold whole
    numbers. A row of weight w is repeated w times.
    """
    keys = block.columns["sets"].astype(np.intp) * k + block.y
    order = np.argsort(keys, kind="stable")
    if block.weights is not None:
        order = np.repeat(order, np.rint(block.weights[order]).astype(np.intp))
    x = block.x.T.take(order, axis=1)
    block = block._replace(x=block.y, weights=None).take(order)
    counts = _set_counts(block, k)
    sizes = counts.sum(axis=0)
    rarest = k - 1 - np.where(counts > 0, counts, len(order) + 1)[::-1].argmin(axis=0)
    origins = _firsts(counts)[rarest, np.arange(len(sizes))]
    for column in x:
        column -= np.repeat(column[origins], sizes)
    offset = block.offset
    if offset is not None:
        offset = offset - np.repeat(offset[origins], sizes)
    return block._replace(x=x.T, offset=offset)


def _firsts(counts: Array) -> Array:
    """Give the first row of each class in each set."""
    return np.cumsum(counts.T).reshape(counts.T.shape).T - counts


class _Batch(NamedTuple):
    """Sets of about one shape, with their classes' log odds against a base class.

    ``contrasts`` turns the model's predictors into those log odds, and ``to_own`` does
    the same for the parameters.
    """

    rows: Array | slice
    observed: Array
    contrasts: Array
    to_own: Array
    moments: OneCase | ManyCases


def _similar_sets(counts: Array, p: int) -> Iterator[tuple[Array, int, bool]]:
    """Group the sets that can be done together; skip those of one class.

    Gives the sets, their commonest class, and whether one row stands apart from it.
    """
    first = counts[:, 0]
    if first.sum() - first.max() == 1 and (counts == first[:, None]).all():
        # Most studies have one case in each set, and sets of one size.
        yield np.arange(counts.shape[1]), int(first.argmax()), True
        return
    sizes, bases = counts.sum(axis=0), counts.argmax(axis=0)
    apart = sizes - counts.max(axis=0)
    keys = bases * 3 + np.minimum(apart, 2)
    for count in counts:  # counts within a factor of 2 are padded to one shape
        shape = np.where(apart > 1, np.frexp(count)[1], count > 0)
        keys = pd.factorize(keys * 64 + shape)[0]
    order = np.argsort(keys, kind="stable")
    for sets in np.split(order, np.cumsum(np.bincount(keys))[:-1]):
        base, single = int(bases[sets[0]]), apart[sets[0]] == 1
        if single:
            yield sets, base, True
        elif apart[sets[0]]:
            cells = recursion_cells(counts[:, sets].max(axis=1, keepdims=True), p)
            step = max(int(_BATCH_CELLS / cells[0]), 1)
            for start in range(0, len(sets), step):
                yield sets[start : start + step], base, False


def _batches(family: Multinomial, theta: Array, block: Block) -> Iterator[_Batch]:
    k, p = family.k, family.p
    counts = _set_counts(block, k)
    sizes = counts.sum(axis=0)
    starts, signs = np.cumsum(sizes) - sizes, np.eye(k)[:, family.others]
    predictors = family.predictors(theta, block.x, block.offset).T
    for sets, base, single in _similar_sets(counts, p):
        own = sizes[sets]
        rows: Array | slice = slice(None)
        x = block.x.T
        if len(sets) < len(sizes):
            rows = np.repeat(starts[sets] - np.cumsum(own) + own, own)
            rows += np.arange(len(rows))
            x = x.take(rows, axis=1)
        kinds = np.flatnonzero((counts[:, sets[0]] > 0) & (np.arange(k) != base))
        contrasts = signs[kinds] - signs[base]
        observed = block.y[rows] == kinds[:, None]
        odds = contrasts @ predictors[:, rows]
        moments = (OneCase if single else ManyCases)(x, odds, observed, own)
        to_own = contrasts[:, None, :, None] * np.eye(p)[:, None]  # a Kronecker product
        yield _Batch(
            rows, observed, contrasts, to_own.reshape(-1, family.size), moments
        )


def evaluate(family: Multinomial, theta: Array, block: Block) -> Evaluation:
    """Give a block's conditional log-likelihood, score and information."""
    value, score = 0.0, np.zeros(family.size)
    information = np.zeros((family.size, family.size))
    with np.errstate(all="ignore"):
        for *_, to_own, moments in _batches(family, theta, block):
            value += moments.value
            score += moments.score @ to_own
            information += to_own.T @ moments.covariance() @ to_own
    return Evaluation(value, score, information)


def row_scores(family: Multinomial, theta: Array, block: Block) -> Array:
    """Give one case of each row's part of its set's score, in any order of the rows.

    Only a set's total has a meaning.
    """
    count, places = len(block.y), np.arange(len(block.y))
    columns = {"sets": block.columns["sets"], "places": places}
    block = arrange(block._replace(columns=columns), family.k)
    residuals = np.zeros((len(block.y), family.k - 1))
    for rows, observed, contrasts, _, moments in _batches(family, theta, block):
        residuals[rows] = (observed - moments.probabilities()).T @ contrasts
    scores = np.empty((count, family.size))
    scores[block.columns["places"]] = family.chain(residuals, block.x)
    return scores


def log_det_gradient(
    family: Multinomial, theta: Array, root: Array, block: Block
) -> Array:
    """Differentiate ``log det(B) / 2`` over a block, where ``B^-1 = root root'``."""
    total = np.zeros(family.size)
    for *_, to_own, moments in _batches(family, theta, block):
        loads = to_own @ root
        total += moments.skewness(loads @ loads.T) @ to_own
    return total / 2


def inequalities(family: Multinomial, block: Block) -> sparse.csr_array:
    """Give rows a such that a move d with ``a'd >= 0`` makes no set less likely.

    Any other arrangement of a set is reached by passing classes round cycles of its
    rows, one row of each class. With two classes that leaves ``x_case - x_control``.
    """
    counts = _set_counts(block, family.k)
    firsts, signs = _firsts(counts), np.eye(family.k)[:, family.others]
    patterns, which = np.unique(counts > 0, axis=1, return_inverse=True)
    parts = [sparse.csr_array((0, family.size))]
    for number, present in enumerate(patterns.T):
        chosen = np.flatnonzero(which.ravel() == number)
        for cycle in _cycles(np.flatnonzero(present).tolist()):
            ways = counts[cycle][:, chosen].prod(axis=0, dtype=float)
            if ways.sum() * family.size > MAX_SET_CELLS:
                raise ValueError(
                    "The fit suggests separation, and the matched sets are too large "
                    "to decide it. Use fit(method='firth'), which needs no such check."
                )
            ways = ways.astype(np.intp)
            sets = np.repeat(chosen, ways)
            way = np.arange(len(sets)) - np.repeat(np.cumsum(ways) - ways, ways)
            part = np.zeros((len(sets), family.size))
            for own, taken in zip(cycle, np.roll(cycle, -1), strict=True):
                way, place = np.divmod(way, counts[own, sets])
                x = block.x[firsts[own, sets] + place]
                part += np.kron(signs[own] - signs[taken], x)
            parts.append(sparse.csr_array(part))
    return sparse.csr_array(sparse.vstack(parts))


def _cycles(classes: list[int]) -> Iterator[list[int]]:
    """Give every cycle through two or more of some classes, once."""
    for length in range(2, len(classes) + 1):
        for first, *rest in itertools.combinations(classes, length):
            for order in itertools.permutations(rest):
                yield [first, *order]
