"""Shortest paths on a sparse graph, from many sources in turn."""

from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Floats, Ints, compiled
from roadpriv.routing import _heap as heap


class Graph(NamedTuple):
    """Node i has the edges start[i]:start[i + 1]."""

    start: Ints
    target: Ints
    cost: Floats


class Search(NamedTuple):
    """Room for `dijkstra`, used again for each source."""

    best: Floats  # infinite between searches
    reached: Ints
    lengths: Floats
    keys: Floats
    items: Ints


def graph_of(links: Ints, cost: Floats, nodes: int) -> Graph:
    """Index edges that are sorted by their source."""
    return Graph(np.searchsorted(links[:, 0], np.arange(nodes + 1)), np.ascontiguousarray(links[:, 1]), cost)


def search_on(graph: Graph) -> Search:
    """Make room for searches on a graph."""
    nodes, room = len(graph.start) - 1, len(graph.target) + 2
    return Search(
        np.full(nodes, np.inf), np.empty(nodes, np.int64), np.empty(nodes), np.empty(room), np.empty(room, np.int64)
    )


@compiled
def dijkstra(graph: Graph, search: Search, source: int, limit: float) -> int:
    """Reach the source, its neighbours, and all nodes within `limit`, nearest first.

    Returns how many; they stand in `search.reached`, and their distances in `search.lengths`.
    """
    start, target, cost = graph
    best, reached, lengths, keys, items = search
    best[source] = 0.0
    size, found = heap.push(keys, items, 0, 0.0, source), 0
    while size:
        length, node = keys[0], items[0]
        size = heap.pop(keys, items, size)
        if length > best[node]:
            continue
        reached[found], lengths[found] = node, length
        found += 1
        for edge in range(start[node], start[node + 1]):
            onward = length + cost[edge]
            if onward < best[target[edge]] and (onward <= limit or node == source):
                best[target[edge]] = onward
                size = heap.push(keys, items, size, onward, target[edge])
    for i in range(found):
        best[reached[i]] = np.inf
    return found
