"""The streets near a point."""

import math

import numpy as np

from roadpriv._base.arrays import Floats, Ints, compiled
from roadpriv.city._roads import SegmentGrid


@compiled
def nearest_streets(grid: SegmentGrid, xy: Floats, radius: float, most: int) -> tuple[Ints, Floats, Floats]:
    """Find the `most` nearest streets within `radius` of each point, nearest first.

    Gives their edges (-1 where there are no more), the offsets along them, and the distances.
    """
    start, segment, segment_edge = grid.start, grid.segment, grid.edge
    edges = np.full((len(xy), most), -1)
    offsets = np.zeros((len(xy), most))
    squared = np.full((len(xy), most), radius * radius)
    for p in range(len(xy)):
        x, y = xy[p, 0], xy[p, 1]
        first_row = max(math.floor((y - radius - grid.y0) / grid.size), 0)
        last_row = min(math.floor((y + radius - grid.y0) / grid.size), grid.rows - 1)
        first_column = max(math.floor((x - radius - grid.x0) / grid.size), 0)
        last_column = min(math.floor((x + radius - grid.x0) / grid.size), grid.columns - 1)
        if first_row > last_row:
            continue
        for column in range(first_column, last_column + 1):
            for s in range(start[column * grid.rows + first_row], start[column * grid.rows + last_row + 1]):
                dx, dy = x - segment[s, 0], y - segment[s, 1]
                along = min(max(dx * segment[s, 2] + dy * segment[s, 3], 0.0), segment[s, 4])
                gap = (dx - along * segment[s, 2]) ** 2 + (dy - along * segment[s, 3]) ** 2
                if gap >= squared[p, most - 1]:
                    continue
                at = 0  # where this street already stands, else the last place
                while at < most - 1 and edges[p, at] != segment_edge[s] and edges[p, at] >= 0:
                    at += 1
                if gap >= squared[p, at]:
                    continue
                while at > 0 and squared[p, at - 1] > gap:
                    edges[p, at], offsets[p, at] = edges[p, at - 1], offsets[p, at - 1]
                    squared[p, at] = squared[p, at - 1]
                    at -= 1
                edges[p, at], offsets[p, at], squared[p, at] = segment_edge[s], segment[s, 5] + along, gap
    return edges, offsets, np.sqrt(squared)
