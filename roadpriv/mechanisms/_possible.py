"""The δ-location set Δχ, and the surrogate of every location outside it."""

import numpy as np

from roadpriv._base.arrays import Bools, Floats, Ints, compiled, inlined
from roadpriv.mechanisms._space import Space

_SMALLEST, _LEVELS = 16, 5  # blocks along the Hilbert curve, each a quarter of the one before


def delta_set(prior: Floats, delta: float, fewest: int = 2) -> Bools:
    """Choose the smallest set with mass 1 - δ, but never one location alone: it has nobody to hide among.

    >>> delta_set(np.array([0.1, 0.6, 0.005, 0.295]), 0.01).tolist()
    [True, True, False, True]
    """
    rising = np.sort(prior)
    dropped = min(int(np.searchsorted(np.cumsum(rising), delta * (1 + 1e-12), "right")), len(prior) - fewest)
    inside = prior > rising[dropped]
    inside[np.flatnonzero(prior == rising[dropped])[: len(prior) - dropped - inside.sum()]] = True
    return inside


def surrogates(space: Space, inside: Bools) -> Ints:
    """Give each location's nearest member of Δχ. A member is its own."""
    return _nearest_members(space.points.x, space.points.y, space.curves[0], inside)


@compiled
def _nearest_members(x: Floats, y: Floats, curve: Ints, inside: Bools) -> Ints:
    """For ever smaller blocks of outsiders, keep only the members that could be nearest to one of them."""
    result = np.arange(len(x))
    members, outside = np.flatnonzero(inside), curve[~inside[curve]]
    out_x, out_y = x[outside], y[outside]
    ids, sizes = np.empty((_LEVELS + 1, len(members)), np.int64), np.empty(_LEVELS + 1, np.int64)
    xs, ys = np.empty(ids.shape), np.empty(ids.shape)
    ids[0], xs[0], ys[0], sizes[0] = members, x[members], y[members], len(members)
    for start in range(0, len(outside), _SMALLEST):
        for level in range(_LEVELS):
            length = _SMALLEST << 2 * (_LEVELS - 1 - level)
            if start & (length - 1):
                continue
            west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
            for i in range(start, min(start + length, len(outside))):
                west, east = min(west, out_x[i]), max(east, out_x[i])
                south, north = min(south, out_y[i]), max(north, out_y[i])
            mid_x, mid_y, half_x, half_y = (
                (west + east) / 2,
                (south + north) / 2,
                (east - west) / 2,
                (north - south) / 2,
            )
            best, least = _closest(xs, ys, level, sizes[level], mid_x, mid_y)
            best_x, best_y, kept = xs[level, best], ys[level, best], 0
            for i in range(sizes[level]):
                # A member stays unless the one closest to the box's middle beats it at every corner.
                at_x, at_y = xs[level, i], ys[level, i]
                ids[level + 1, kept], xs[level + 1, kept], ys[level + 1, kept] = ids[level, i], at_x, at_y
                lead = 2 * (half_x * abs(at_x - best_x) + half_y * abs(at_y - best_y))
                kept += (at_x - mid_x) ** 2 + (at_y - mid_y) ** 2 <= least + lead + 1e-3
            sizes[level + 1] = kept
        for i in range(start, min(start + _SMALLEST, len(outside))):
            result[outside[i]] = ids[_LEVELS, _closest(xs, ys, _LEVELS, sizes[_LEVELS], out_x[i], out_y[i])[0]]
    return result


@inlined
def _closest(xs: Floats, ys: Floats, row: int, size: int, x: float, y: float) -> tuple[int, float]:
    best, least = 0, np.inf
    for i in range(size):
        squared = (xs[row, i] - x) ** 2 + (ys[row, i] - y) ** 2
        best = i if squared < least else best
        least = min(least, squared)
    return best, least
