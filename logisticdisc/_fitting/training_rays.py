"""Read the rays of a separated fit's `Cone` from its training rows.

A separating number gives nearly every row a ray of its own. Then only some are held, and
the others are searched for those that could change a verdict (the cutting-plane method).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from logisticdisc._fitting.undetermined import (
    Combinations,
    Cone,
    arbitrary,
    distinct_rays,
)
from logisticdisc._numerics.blocks import Block, row_slices, stack
from logisticdisc._numerics.separation import Inequalities
from logisticdisc._parts.families.capabilities import Shortcuts
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

T = TypeVar("T")

_MOST_RAYS = 2_000
_FIRST_ROWS = 400  # and a few more for each undetermined direction
_ROWS_PER_DIMENSION = 4
_CUTS_PER_OBJECTION = 20
_VIOLATION = 1e-7  # a smaller one is rounding
_DECIMALS = 9  # margins that agree so far are the same


class _Rays(NamedTuple):
    rays: Array
    is_whole: bool


class _Patterns(NamedTuple):
    """Rows that stand for all those with the same key, and so with the same rays.

    ``rates`` has each one's least strict margin along the fit's direction.
    """

    block: Block
    keys: Array
    rates: Array
    is_whole: bool


@dataclass(frozen=True)
class TrainingRays:
    """The rays of a likelihood's rows, which have these inequalities."""

    likelihood: Likelihood
    inequalities: Inequalities

    def fill(self, cone: Cone, *, whole: bool) -> Cone:
        """Give a cone all the rays, unless they are too many; or only a first few."""
        reader = self._reader(cone)
        if whole or reader.shortcuts is None:
            found = self._reduce(reader.all_rays, reader.merge)
        else:
            most = _FIRST_ROWS + _ROWS_PER_DIMENSION * cone.undetermined.shape[1]
            nearest = self._reduce(
                partial(reader.patterns, most=most), partial(_merged, most=most)
            )
            found = reader.rays_of_patterns(nearest)
        return replace(cone, rays=found.rays, is_whole=found.is_whole)

    def signs(self, cone: Cone, rows: Combinations) -> Array:
        """Give the `Cone.signs` under all the rays, of which the cone has some.

        More rays can only turn a 0 into a sign, by cutting off an objection to it. So each
        pass adds the rays that the objections most violate, until they violate none.
        """
        reader = self._reader(cone)
        while True:
            signs, objections = cone.signs_and_objections(rows)
            if not len(objections):
                return signs
            cuts = self._reduce(
                partial(reader.violated, objections=objections),
                partial(_most_violated, objections=objections),
            )
            rays = distinct_rays(np.vstack([cone.rays, cuts]))
            if len(rays) <= len(cone.rays):
                return signs
            cone = replace(cone, rays=rays)

    def _reader(self, cone: Cone) -> "_Reader":
        return _Reader(
            cone=cone,
            of_block=self.inequalities.of_block,
            width=self.inequalities.width,
            shortcuts=self.likelihood.shortcuts,
        )

    def _reduce(self, func: Callable[[Block], T], combine: Callable[[T, T], T]) -> T:
        if self.likelihood.shortcuts is not None:  # margins allow far longer blocks
            return self.likelihood.reduce(func, combine)
        source = self.inequalities
        return source.rows.reduce(
            func, combine, width=source.width, together=source.together
        )


@dataclass(frozen=True, kw_only=True)
class _Reader:
    """Gives a block's rays. It holds no rows, so it can be sent to wherever they are.

    A family's ``shortcuts`` give margins far faster than inequalities can be written out,
    and so pick the few rows for which they must be.
    """

    cone: Cone
    of_block: Callable[[Block], sparse.csr_array]
    width: int
    shortcuts: Shortcuts | None

    def _rays_of_rows(self, block: Block, rows: Array) -> Array:
        """Give the rays of some rows, writing out the inequalities of a few at a time."""
        parts = row_slices(len(rows), self.width) if len(rows) else []
        rays = [self._rays(block.take(rows[part])) for part in parts]
        return np.vstack([self.cone.rays[:0], *rays])

    def _rays(self, block: Block) -> Array:
        """Give the rays of those inequalities that the fit's direction makes strict."""
        inequalities = self.of_block(block)
        strict = np.flatnonzero(inequalities @ self.cone.direction > 0)
        rays, _ = self.cone.rays_of(inequalities[strict])
        return rays

    def all_rays(self, block: Block) -> _Rays:
        """Give the distinct rays; of too many, those nearest to the boundary."""
        if self.shortcuts is None:
            return self.merge(_Rays(self._rays(block), is_whole=True))
        return self.rays_of_patterns(self.patterns(block, most=len(block.y)))

    def patterns(self, block: Block, most: int) -> _Patterns:
        """Give rows with distinct rays; of too many, those nearest to the boundary."""
        assert self.shortcuts is not None
        # Rows have the same rays if they have the same margins in an arbitrary move.
        probe = self.cone.move(arbitrary(len(self.cone.inward)))
        margins = self.shortcuts.margins(probe, block)
        # Other numbers than the move's, or unlike rows would share the key a_i a_j.
        keys = (arbitrary(len(margins), seed=1) @ margins).round(_DECIMALS)
        rates = self.shortcuts.margins(self.cone.direction, block)
        least = np.where(rates > _VIOLATION, rates, np.inf).min(axis=0)
        bare = Block(x=block.x, y=block.y)
        return _nearest(_Patterns(bare, keys=keys, rates=least, is_whole=True), most)

    def rays_of_patterns(self, patterns: _Patterns) -> _Rays:
        rays = self._rays_of_rows(patterns.block, np.arange(len(patterns.keys)))
        return self.merge(_Rays(rays, is_whole=patterns.is_whole))

    def merge(self, *parts: _Rays) -> _Rays:
        rays = distinct_rays(np.vstack([part.rays for part in parts]))
        if len(rays) <= _MOST_RAYS:
            return _Rays(rays, is_whole=all(part.is_whole for part in parts))
        nearest = np.argpartition(rays @ self.cone.inward, _MOST_RAYS)[:_MOST_RAYS]
        return _Rays(rays[nearest], is_whole=False)

    def violated(self, block: Block, objections: Array) -> Array:
        """Give the rays that some objections most violate."""
        if self.shortcuts is None:
            return _most_violated(self._rays(block), objections=objections)
        is_violated = np.zeros(len(block.y), dtype=bool)
        for objection in objections:
            margins = self.shortcuts.margins(self.cone.move(objection), block)
            is_violated |= margins.min(axis=0) < -_VIOLATION
        rays = self._rays_of_rows(block, np.flatnonzero(is_violated))
        return _most_violated(rays, objections=objections)


def _merged(first: _Patterns, second: _Patterns, most: int) -> _Patterns:
    both = _Patterns(
        block=stack([first.block, second.block]),
        keys=np.append(first.keys, second.keys),
        rates=np.append(first.rates, second.rates),
        is_whole=first.is_whole and second.is_whole,
    )
    return _nearest(both, most)


def _nearest(patterns: _Patterns, most: int) -> _Patterns:
    """Keep a row for each key; of too many, those with the lowest rates."""
    _, rows = np.unique(patterns.keys, return_index=True)
    has_room = len(rows) <= most
    if not has_room:
        rows = rows[np.argpartition(patterns.rates[rows], most)[:most]]
    return _Patterns(
        block=patterns.block.take(rows),
        keys=patterns.keys[rows],
        rates=patterns.rates[rows],
        is_whole=patterns.is_whole and has_room,
    )


def _most_violated(*parts: Array, objections: Array) -> Array:
    """Give the rays with the most negative margins along each objection."""
    rays = distinct_rays(np.vstack(parts))
    margins = rays @ objections.T
    is_violated = margins < -_VIOLATION
    if len(rays) > _CUTS_PER_OBJECTION:
        lowest = np.partition(margins, _CUTS_PER_OBJECTION, axis=0)
        is_violated &= margins <= lowest[_CUTS_PER_OBJECTION]
    return rays[is_violated.any(axis=1)]
