"""Fences: blocks of a fixed grid, each merged into one location before anything is learned or released."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from roadpriv._base import checks
from roadpriv._base.arrays import Array, Floats, Ints, distances
from roadpriv._base.errors import ParameterError
from roadpriv.city._locations import distinct_links
from roadpriv.city._map import OFF_MAP, CityMap
from roadpriv.city._projection import shapes_to_degrees
from roadpriv.matching._matcher import MATCHED, Matching, match_fixes
from roadpriv.reading._fixes import Fixes

FENCE_SIZE = 1000.0
MARGIN = 100.0  # metres around a block that count as inside, wherever in it the place is


def block_size(city: CityMap, fence_size: float) -> float:
    """Round a fence's side up to a whole number of cells."""
    size = checks.number("fence_size", fence_size)
    return size if city.cell_size is None else float(np.ceil(size / city.cell_size - 1e-9) * city.cell_size)


def blocks_of(xy: Floats, size: float) -> Ints:
    """Give the distinct blocks, as column and row, that hold some points."""
    return np.unique(np.floor(xy / size).astype(np.int64), axis=0)


def block_outlines(blocks: Ints, size: float, city: CityMap) -> Array:
    """Give blocks as WGS84 polygons."""
    return shapes_to_degrees(shapely.box(*(blocks * size).T, *((blocks + 1) * size).T), city.roads.epsg)


def read_fences(fences: Any, city: CityMap, size: float) -> tuple[Ints, bool]:
    """Give the blocks of the places in a list of (lon, lat) pairs, and whether it asks for "auto"."""
    try:
        items = [] if fences is None else [fences] if isinstance(fences, str) else list(fences)
    except TypeError:
        raise ParameterError('fences must be a list of (lon, lat) pairs, or "auto".') from None
    if items and np.isscalar(items[0]) and not isinstance(items[0], str):
        items = [items]  # one pair
    words = [checks.choice("A fence, unless (lon, lat),", item, ["auto"]) for item in items if isinstance(item, str)]
    lonlat = np.array([checks.lon_lat("A fence", item) for item in items if not isinstance(item, str)]).reshape(-1, 2)
    xy = city.metres(lonlat)
    if (off := np.flatnonzero(city.nearest(xy) == OFF_MAP)).size:
        raise ParameterError(f"Fence {off[0] + 1} lies off the map. A fence is longitude first, then latitude.")
    return blocks_of(xy, size), bool(words)


class Fencing:
    """A city's locations once some blocks are merged. With no blocks, they are the city's own.

    Each block is stood for by the location nearest its centre. Blocks that touch share one, so that
    jitter across their common border tells nothing.
    """

    def __init__(self, city: CityMap, blocks: Ints, size: float) -> None:
        self.city, self.blocks, self.size = city, blocks, size
        self.key = (blocks.tobytes(), size) if len(blocks) else None  # equal where the locations are
        self._stand_in = np.empty(0, np.int64)
        target = np.arange(len(city.xy))
        if len(blocks):
            _, group = connected_components(np.abs(blocks[:, None] - blocks).max(axis=2) <= 1)
            leader = np.unique(group, return_index=True)[1][group]
            self._stand_in = city.locations.nearest((blocks[leader] + 0.5) * size)
            inside = self._block_at(city.xy, 0.0)
            target[inside >= 0] = self._stand_in[inside[inside >= 0]]
            target[self._stand_in] = self._stand_in
        self.kept, self.merged = np.unique(target, return_inverse=True)  # new → city's, and city's → new
        if len(self.kept) < 2:
            raise ParameterError("The fences cover the whole map. Use a smaller fence_size (--fence-size).")
        self.xy: Floats = city.xy[self.kept]

    @cached_property
    def links(self) -> Ints:
        """The edges of G between the merged locations."""
        return distinct_links(*self.merged[self.city.locations.links].T)

    def highest(self, values: Array) -> Array:
        """Merge a value per city location by its maximum."""
        result = values[self.kept]
        np.maximum.at(result, self.merged, values)
        return result

    def stand_in(self, xy: Floats) -> Ints:
        """Give the city location that stands for each point within a fence, else -1."""
        return np.r_[self._stand_in, -1][self._block_at(xy, MARGIN)]

    def _block_at(self, xy: Floats, margin: float) -> Ints:
        found = np.full(len(xy), -1)
        for number, block in enumerate(self.blocks):
            beyond = np.maximum(np.abs(xy - (block + 0.5) * self.size) - self.size / 2, 0)
            found[distances(beyond, np.zeros(2)) <= margin] = number
        return found

    def match(self, fixes: Fixes, matching: Matching | None) -> Matching:
        """Match tracks so that nothing depends on where the fixes within a fence are."""
        if not len(self.blocks):
            return matching or match_fixes(fixes, self.city)
        stand_in = self.stand_in(self.city.metres(fixes.lonlat))
        inside = stand_in >= 0
        matching = match_fixes(fixes, self.city, hidden=inside)
        return replace(
            matching,
            xy=np.where(inside[:, None], self.city.xy[stand_in], matching.xy),
            status=np.where(inside, MATCHED, matching.status),
            location=np.where(inside, stand_in, matching.location),
        )
