"""Locations: the squares that hold road, or the intersections, and the moves between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from roadpriv._base import limits
from roadpriv._base.arrays import Array, Floats, Ints, distances, run_bounds, runs
from roadpriv._base.errors import InputError
from roadpriv.city._roads import Roads, cut_at_grid

_SHORTEST_PIECE = 0.01  # metres of road that make a square a location
_BATCH = 250_000  # pieces of road
_LARGER_CELLS = "Use a larger cell_size (--cell-size) or a smaller map."


@dataclass(frozen=True, eq=False)
class Locations:
    """The n places that can be released."""

    xy: Floats
    squares: Ints  # each location's column and row on the grid; with no grid, no rows at all
    links: Ints  # rows of (i, j): the edges of G

    @cached_property
    def tree(self) -> KDTree:
        """A spatial index of the points."""
        return KDTree(self.xy)

    @cached_property
    def _keys(self) -> Ints:
        return square_keys(self.squares)

    def nearest(self, xy: Floats) -> Ints:
        """Give the nearest location of each point, however far."""
        return self.tree.query(xy)[1]

    def in_square(self, xy: Floats, size: float) -> Ints:
        """Give the location whose square holds each point, else the nearest location."""
        keys = square_keys(np.floor(xy / size).astype(np.int64))
        found = np.minimum(np.searchsorted(self._keys, keys), len(self.xy) - 1)
        roadless = self._keys[found] != keys
        if roadless.any():
            found[roadless] = self.nearest(xy[roadless])
        return found


def square_keys(squares: Ints) -> Ints:
    """Give each (column, row) one number, ordered by column and then row."""
    return squares[:, 0] * 2**32 + squares[:, 1]


def cut_into_locations(roads: Roads, cell_size: float | None) -> Locations:
    """Lay a grid anchored at the CRS's origin over the roads; with no `cell_size`, take the nodes."""
    if cell_size is None:
        _check_number(len(roads.node_xy), "Set a cell_size (--cell-size), or use a smaller map.")
        return Locations(roads.node_xy, np.empty((0, 2), np.int64), distinct_links(roads.tail, roads.head))
    a, b = roads.vertex_xy[roads.segments], roads.vertex_xy[roads.segments + 1]
    owner, start, end, squares = _pieces(a, b, cell_size)
    keys, location = np.unique(square_keys(squares), return_inverse=True)
    _check_number(len(keys), _LARGER_CELLS)

    origin, direction, centre = a[owner], (b - a)[owner], (squares + 0.5) * cell_size
    share = ((centre - origin) * direction).sum(axis=1) / (direction**2).sum(axis=1)
    # A point keeps off the square's border, so that two squares never share one.
    on_border = (
        np.abs(origin + np.clip(share, start, end)[:, None] * direction - centre).max(axis=1) > cell_size / 2 - 0.01
    )
    inset = 0.02 * (end - start) * on_border
    point = origin + np.clip(share, start + inset, end - inset)[:, None] * direction
    order = np.lexsort((point[:, 1], point[:, 0], distances(point, centre).round(3), location))
    best = order[run_bounds(location[order])[:-1]]
    links = _links(roads, roads.vertex_edge[roads.segments][owner], location, len(keys))
    return Locations(point[best], squares[best], links)


def _pieces(a: Floats, b: Floats, cell_size: float) -> tuple[Array, ...]:
    """Cut segments as `cut_at_grid` does, a batch at a time, and stop as soon as there are too many locations."""
    crossings = np.abs(np.floor(b / cell_size) - np.floor(a / cell_size))
    if (sizes := crossings.sum(axis=1)).sum() > limits.ROAD_PIECES:
        raise InputError(
            f"Cells of {cell_size:g} m cut this map's roads into more than the limit of {limits.ROAD_PIECES:,} "
            f"pieces. {_LARGER_CELLS}"
        )
    batches, keys = [], np.empty(0, np.int64)
    for batch in runs(np.cumsum(sizes + 1) // _BATCH):
        if max(len(keys), crossings[batch].max() - 1) > limits.LOCATIONS:
            raise InputError(f"The map has too many locations; the limit is {limits.LOCATIONS:,}. {_LARGER_CELLS}")
        owner, start, end, squares = cut_at_grid(a[batch], b[batch], cell_size)
        real = (end - start) * distances(a[batch], b[batch])[owner] >= _SHORTEST_PIECE
        batches.append((owner[real] + batch.start, start[real], end[real], squares[real]))
        if sizes.sum() + len(a) > limits.LOCATIONS:
            keys = np.sort(np.r_[keys, square_keys(squares[real])])
            keys = keys[run_bounds(keys)[:-1]]
    return tuple(np.concatenate(parts) for parts in zip(*batches, strict=True))


def _check_number(number: int, advice: str) -> None:
    if number > limits.LOCATIONS:
        raise InputError(f"The map has {number:,} locations; the limit is {limits.LOCATIONS:,}. {advice}")
    if number < 2:
        raise InputError(
            "The map has fewer than two locations, so nothing could be hidden. "
            "Use a smaller cell_size (--cell-size) or a larger map."
        )


def _links(roads: Roads, edge: Ints, location: Ints, number: int) -> Ints:
    """Link the locations of successive pieces, along each edge and from edge to edge."""
    bounds = run_bounds(edge)
    first, last = bounds[:-1], bounds[1:] - 1
    nodes = len(roads.node_xy)
    arriving = _incidence(location[last], roads.head[edge[last]], (number, nodes))
    leaving = _incidence(roads.tail[edge[first]], location[first], (nodes, number))
    pointlike = np.setdiff1d(np.arange(len(roads.tail)), edge)  # edges of no length only join nodes
    passing = _incidence(roads.tail[pointlike], roads.head[pointlike], (nodes, nodes))
    turns = ((arriving + arriving @ passing) @ leaving).tocoo()
    along = np.flatnonzero(edge[1:] == edge[:-1])
    return distinct_links(np.r_[location[along], turns.row], np.r_[location[along + 1], turns.col])


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def distinct_links(source: Array, target: Array) -> Ints:
    """Sort pairs, without repeats or loops."""
    keys = np.unique((source.astype(np.int64) * 2**32 + target)[source != target])
    return np.column_stack(np.divmod(keys, 2**32))
