"""Lines as arrays of points: their lengths, points along them, and the line of a route."""

import math

import numpy as np

from roadpriv._base.arrays import Floats, Ints, compiled
from roadpriv.city._roads import Roads

_SHARES = 21  # points at which two lines are compared


def line_of(roads: Roads, edges: Ints) -> Floats:
    """Give the vertices of a connected route, in metres."""
    return _joined_vertices(roads.vertex_start, roads.vertex_xy, edges)


def gaps_between(a: Floats, b: Floats) -> Floats:
    """Give the distances between two lines' points at equal shares of their lengths, ends included."""
    return np.hypot(*(at_shares(a, _SHARES) - at_shares(b, _SHARES)).T)


@compiled
def _joined_vertices(start: Ints, xy: Floats, edges: Ints) -> Floats:
    line, size = np.empty(((start[edges + 1] - start[edges] - 1).sum() + 1, 2)), 1
    line[0, 0], line[0, 1] = xy[start[edges[0]], 0], xy[start[edges[0]], 1]
    for edge in edges:
        for vertex in range(start[edge] + 1, start[edge + 1]):
            line[size, 0], line[size, 1] = xy[vertex, 0], xy[vertex, 1]
            size += 1
    return line


@compiled
def travelled(line: Floats) -> Floats:
    """Give the metres along a line to each of its points."""
    metres = np.zeros(len(line))
    for i in range(1, len(line)):
        metres[i] = metres[i - 1] + math.hypot(line[i, 0] - line[i - 1, 0], line[i, 1] - line[i - 1, 1])
    return metres


@compiled
def at_shares(line: Floats, number: int) -> Floats:
    """Give points at equal shares of a line's length, both ends included."""
    metres, points, i = travelled(line), np.empty((number, 2)), 0
    for k in range(number):
        wanted = metres[-1] * k / (number - 1)
        while i + 2 < len(line) and metres[i + 1] < wanted:
            i += 1
        j = min(i + 1, len(line) - 1)
        share = min((wanted - metres[i]) / max(metres[j] - metres[i], 1e-9), 1.0)
        for axis in range(2):
            points[k, axis] = line[i, axis] + share * (line[j, axis] - line[i, axis])
    return points


@compiled
def thinned(line: Floats, least: float) -> Floats:
    """Keep a line's ends, and the points that lie `least` metres from the last one kept."""
    kept, size = line.copy(), 1
    for i in range(1, len(line)):
        if i + 1 == len(line) or math.hypot(line[i, 0] - kept[size - 1, 0], line[i, 1] - kept[size - 1, 1]) >= least:
            kept[size, 0], kept[size, 1] = line[i, 0], line[i, 1]
            size += 1
    return kept[:size]
