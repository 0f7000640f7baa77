"""The multinomial family conditioned on matched sets (Breslow and Day, 1980).

An arrangement gives each row i of a set a class c(i), and keeps the set's count of every
class. With the predictors t of `multinomial`, a set's conditional likelihood is::

    w(observed) / sum of w over all arrangements,    w = exp(sum_i t_{c(i)}(x_i))

Whatever is constant within the set cancels. `arrangements` gives the moments of that
distribution for a batch of similar sets. This module sorts a block's sets into such
batches, and turns their moments into derivatives by the family's parameters.

In a set, the commonest class is called the base, and a row of any other class a case.
``counts`` has the size of each class in each set, shape (k, sets). A block must hold whole
sets, and, except for `row_scores`, must have been through `arrange`.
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
_BATCH_CELLS = 2_000_000  # the numbers held for a batch of sets with several cases
_MAX_COUNT_BITS = 64  # no count has as many binary digits


# The layout of the rows


def _set_counts(block: Block, k: int) -> Array:
    """Count the classes in each run of rows of one set: shape (k, sets)."""
    labels = block.columns["sets"]
    set_numbers = np.zeros(len(labels), dtype=np.intp)
    np.cumsum(labels[1:] != labels[:-1], out=set_numbers[1:])
    n_sets = set_numbers[-1] + 1

    cells = block.y.astype(np.intp) * n_sets
    cells += set_numbers
    return np.bincount(cells, minlength=k * n_sets).reshape(k, n_sets)


def _first_rows(counts: Array) -> Array:
    """Give the first row of each class in each set, once they are sorted: (k, sets)."""
    ends = np.cumsum(counts.T).reshape(counts.T.shape).T
    return ends - counts


def recursion_cells(counts: Array, p: int) -> Array:
    """Give how many numbers the likelihood holds for each set of these counts.

    A set with one case holds p for each row. One with more goes through a recursion, with
    a state for every count of cases of each kind that the rows so far may have had.
    """
    counts = counts.astype(float)
    sizes = counts.sum(axis=0)
    n_base = counts.max(axis=0)
    n_kinds = (counts > 0).sum(axis=0) - 1
    n_states = (counts + 1).prod(axis=0) / (n_base + 1)
    per_state = n_kinds * n_kinds * p + n_kinds + 2
    has_many_cases = sizes - n_base > 1
    return sizes * np.where(has_many_cases, n_states * per_state, p)


def arrange(block: Block, k: int) -> Block:
    """Sort the rows by set and class, and measure each set from one of its rows.

    That row is of the set's rarest class, the last of equals. "sets" must hold whole
    numbers. A row of weight w is repeated w times.
    """
    keys = block.columns["sets"].astype(np.intp) * k + block.y
    order = np.argsort(keys, kind="stable")
    if block.weights is not None:
        order = np.repeat(order, np.rint(block.weights[order]).astype(np.intp))

    # x is sorted apart, so that each column is contiguous. Meanwhile y stands in for it.
    columns_of_x = block.x.T.take(order, axis=1)
    block = block._replace(x=block.y, weights=None).take(order)

    counts = _set_counts(block, k)
    sizes = counts.sum(axis=0)
    counts_if_present = np.where(counts > 0, counts, len(order) + 1)
    rarest = k - 1 - counts_if_present[::-1].argmin(axis=0)
    origins = _first_rows(counts)[rarest, np.arange(len(sizes))]

    for column in columns_of_x:
        column -= np.repeat(column[origins], sizes)
    offset = block.offset
    if offset is not None:
        offset = offset - np.repeat(offset[origins], sizes)
    return block._replace(x=columns_of_x.T, offset=offset)


# Batches of similar sets


class _SimilarSets(NamedTuple):
    """The indices of some sets that have the same classes, and the same base."""

    sets: Array
    base: int
    has_one_case: bool


class _Batch(NamedTuple):
    """Similar sets, whose n kinds of case have log odds against their base class.

    Attributes
    ----------
    rows : array or slice
        Their rows in the block.
    observed : array of bool, shape (n, rows)
        Marks the cases of each kind.
    contrasts : array, shape (n, k - 1)
        Turns the family's predictors into those log odds.
    parameter_contrasts : array, shape (n p, P)
        Turns the family's parameters into the coefficients of those log odds.
    moments : OneCase or ManyCases
        The likelihood, and its derivatives by those coefficients.
    """

    rows: Array | slice
    observed: Array
    contrasts: Array
    parameter_contrasts: Array
    moments: OneCase | ManyCases


def _group_numbers(counts: Array, bases: Array, n_cases: Array) -> Array:
    """Give one number to each group of sets that can be laid side by side.

    Such sets have the same classes and base, and all have no case, or one, or several.
    With several, they are padded to one shape, so their counts of each class must also
    have as many binary digits, which keeps them within a factor of 2.
    """
    groups = bases * 3 + np.minimum(n_cases, 2)
    for count in counts:
        _, n_bits = np.frexp(count)
        size_code = np.where(n_cases > 1, n_bits, count > 0)
        groups, _ = pd.factorize(groups * _MAX_COUNT_BITS + size_code)
    return groups


def _similar_sets(counts: Array, p: int) -> Iterator[_SimilarSets]:
    """Group the sets that can be done together. Those of one class add nothing."""
    first = counts[:, 0]
    first_has_one_case = first.sum() - first.max() == 1
    if first_has_one_case and (counts == first[:, None]).all():
        # Most studies have one case in each set, and sets of one size.
        every_set = np.arange(counts.shape[1])
        yield _SimilarSets(every_set, base=int(first.argmax()), has_one_case=True)
        return

    bases = counts.argmax(axis=0)
    n_cases = counts.sum(axis=0) - counts.max(axis=0)
    groups = _group_numbers(counts, bases, n_cases)
    order = np.argsort(groups, kind="stable")
    for sets in np.split(order, np.cumsum(np.bincount(groups))[:-1]):
        base = int(bases[sets[0]])
        if n_cases[sets[0]] == 1:
            yield _SimilarSets(sets, base=base, has_one_case=True)
        elif n_cases[sets[0]] > 1:
            padded_counts = counts[:, sets].max(axis=1, keepdims=True)
            cells_per_set = recursion_cells(padded_counts, p)[0]
            batch_size = max(int(_BATCH_CELLS / cells_per_set), 1)
            for start in range(0, len(sets), batch_size):
                batch = sets[start : start + batch_size]
                yield _SimilarSets(batch, base=base, has_one_case=False)


def _ranges(starts: Array | int, lengths: Array) -> Array:
    """Join the ranges ``start, ..., start + length - 1`` end to end."""
    values = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    values += np.arange(len(values))
    return values


def _class_indicators(family: Multinomial) -> Array:
    """Mark the predictor of each class, shape (k, k - 1). The reference has none."""
    return np.eye(family.k)[:, family.others]


def _batches(family: Multinomial, theta: Array, block: Block) -> Iterator[_Batch]:
    """Give the moments of a block's sets, one batch at a time."""
    counts = _set_counts(block, family.k)
    sizes = counts.sum(axis=0)
    starts = np.cumsum(sizes) - sizes
    indicators = _class_indicators(family)
    predictors = family.predictors(theta, block.x, block.offset).T

    for sets, base, has_one_case in _similar_sets(counts, family.p):
        set_sizes = sizes[sets]
        rows: Array | slice
        if len(sets) == len(sizes):
            rows = slice(None)
            x = block.x.T
        else:
            rows = _ranges(starts[sets], set_sizes)
            x = block.x.T.take(rows, axis=1)

        is_present = counts[:, sets[0]] > 0
        case_classes = np.flatnonzero(is_present & (np.arange(family.k) != base))
        contrasts = indicators[case_classes] - indicators[base]
        observed = block.y[rows] == case_classes[:, None]
        moments_type = OneCase if has_one_case else ManyCases
        moments = moments_type(
            x=x,
            odds=contrasts @ predictors[:, rows],
            observed=observed,
            sizes=set_sizes,
        )

        # The Kronecker product with the identity, faster than `np.kron` makes it.
        product = contrasts[:, None, :, None] * np.eye(family.p)[:, None]
        yield _Batch(
            rows=rows,
            observed=observed,
            contrasts=contrasts,
            parameter_contrasts=product.reshape(-1, family.size),
            moments=moments,
        )


# The likelihood and its derivatives


def evaluate(family: Multinomial, theta: Array, block: Block) -> Evaluation:
    """Give a block's conditional log-likelihood, score and information.

    With the sufficient statistic T, the score is ``T - E[T]`` and the information
    ``Var(T)``, over the arrangements.
    """
    value = 0.0
    score = np.zeros(family.size)
    information = np.zeros((family.size, family.size))
    with np.errstate(all="ignore"):
        for batch in _batches(family, theta, block):
            contrasts = batch.parameter_contrasts
            value += batch.moments.value
            score += batch.moments.score @ contrasts
            information += contrasts.T @ batch.moments.covariance() @ contrasts
    return Evaluation(value, score, information)


def row_scores(family: Multinomial, theta: Array, block: Block) -> Array:
    """Give each row's part of its set's score, unweighted. The rows may be in any order.

    It is ``(y_s - P(c(i) = s)) x``, with x measured from one row of the set. So only a
    set's total has a meaning.
    """
    m = len(block.y)
    columns = {"sets": block.columns["sets"], "original_row": np.arange(m)}
    arranged = arrange(block._replace(columns=columns), family.k)

    residuals = np.zeros((len(arranged.y), family.k - 1))
    for batch in _batches(family, theta, arranged):
        of_cases = batch.observed - batch.moments.probabilities()
        residuals[batch.rows] = of_cases.T @ batch.contrasts

    scores = np.empty((m, family.size))
    scores[arranged.columns["original_row"]] = family.chain_rule(residuals, arranged.x)
    return scores


def log_det_gradient(
    family: Multinomial, theta: Array, root: Array, block: Block
) -> Array:
    """Differentiate ``log det(B) / 2`` over a block, where ``B^-1 = root root'``.

    With ``d = T - E[T]``, a set gives ``E[(d' B^-1 d) d] / 2``.
    """
    total = np.zeros(family.size)
    for batch in _batches(family, theta, block):
        contrasts = batch.parameter_contrasts
        loadings = contrasts @ root
        total += batch.moments.skewness(loadings @ loadings.T) @ contrasts
    return total / 2


# Separation


def inequalities(family: Multinomial, block: Block) -> sparse.csr_array:
    """Give rows a such that a move d with ``a'd >= 0`` makes no set less likely.

    Any other arrangement of a set is reached by passing classes round cycles of its
    rows, one row of each class. With two classes that leaves ``x_case - x_control``.
    """
    counts = _set_counts(block, family.k)
    first_rows = _first_rows(counts)
    patterns, pattern_of_set = np.unique(counts > 0, axis=1, return_inverse=True)

    parts = [sparse.csr_array((0, family.size))]
    for pattern, is_present in enumerate(patterns.T):
        sets = np.flatnonzero(pattern_of_set.ravel() == pattern)
        for cycle in _cycles(np.flatnonzero(is_present).tolist()):
            of_cycle = _cycle_inequalities(
                family,
                x=block.x,
                cycle=cycle,
                counts=counts[:, sets],
                first_rows=first_rows[:, sets],
            )
            parts.append(sparse.csr_array(of_cycle))
    return sparse.csr_array(sparse.vstack(parts))


def _cycle_inequalities(
    family: Multinomial, *, x: Array, cycle: list[int], counts: Array, first_rows: Array
) -> Array:
    """Give what T loses when rows pass their classes round a cycle.

    There is one inequality for each way to choose, in one set, a row of each class of the
    cycle. Each of those rows then takes the next class.
    """
    n_choices = counts[cycle].prod(axis=0, dtype=float)  # an integer could overflow
    if n_choices.sum() * family.size > MAX_SET_CELLS:
        raise ValueError(
            "The fit suggests separation, and the matched sets are too large "
            "to decide it. Use fit(method='firth'), which needs no such check."
        )
    n_choices = n_choices.astype(np.intp)
    sets = np.repeat(np.arange(len(n_choices)), n_choices)

    # Number each set's choices from 0. With the counts for radixes, the digits of that
    # number say which row of each class is chosen.
    choice = _ranges(starts=0, lengths=n_choices)
    indicators = _class_indicators(family)
    losses = np.zeros((len(sets), family.size))
    for old_class, new_class in zip(cycle, np.roll(cycle, -1), strict=True):
        choice, row_in_class = np.divmod(choice, counts[old_class, sets])
        rows = first_rows[old_class, sets] + row_in_class
        losses += np.kron(indicators[old_class] - indicators[new_class], x[rows])
    return losses


def _cycles(classes: list[int]) -> Iterator[list[int]]:
    """Give every cycle through two or more of some classes, once."""
    for length in range(2, len(classes) + 1):
        for first, *rest in itertools.combinations(classes, length):
            for order in itertools.permutations(rest):
                yield [first, *order]
