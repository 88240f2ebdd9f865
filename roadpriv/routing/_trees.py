"""The cheapest routes from one node to all others."""

from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Floats, Ints, compiled
from roadpriv.city._roads import Network
from roadpriv.routing import _heap as heap
from roadpriv.routing._paths import Paths


class Tree(NamedTuple):
    """For each node, how the cheapest route reaches it."""

    via: Ints  # the last edge; -1 at the root and where no route leads
    metres: Floats  # the route's length; 0 there


def tree_from(network: Network, cost: Floats, root: int) -> Tree:
    """Search the whole network."""
    return Tree(*_grow(network.out_start, network.head, network.length, cost, root))


def paths_to(network: Network, tree: Tree, targets: Ints) -> Paths:
    """Give the routes to nodes that the tree reaches, other than its root."""
    return Paths(*_walk_back(network.tail, tree.via, targets))


@compiled
def _grow(out_start: Ints, head: Ints, length: Floats, cost: Floats, root: int) -> tuple[Ints, Floats]:
    nodes = len(out_start) - 1
    best, via, metres = np.full(nodes, np.inf), np.full(nodes, -1), np.zeros(nodes)
    keys, items = np.empty(len(head) + 2), np.empty(len(head) + 2, np.int64)
    best[root] = 0.0
    size = heap.push(keys, items, 0, 0.0, root)
    while size:
        spent, node = keys[0], items[0]
        size = heap.pop(keys, items, size)
        if spent > best[node]:
            continue
        for edge in range(out_start[node], out_start[node + 1]):
            to = head[edge]
            if spent + cost[edge] < best[to]:
                best[to], via[to], metres[to] = spent + cost[edge], edge, metres[node] + length[edge]
                size = heap.push(keys, items, size, best[to], to)
    return via, metres


@compiled
def _walk_back(tail: Ints, via: Ints, targets: Ints) -> tuple[Ints, Ints]:
    start = np.zeros(len(targets) + 1, np.int64)
    for i in range(len(targets)):
        start[i + 1], edge = start[i], via[targets[i]]
        while edge >= 0:
            start[i + 1] += 1
            edge = via[tail[edge]]
    edges = np.empty(start[-1], np.int64)
    for i in range(len(targets)):
        edge = via[targets[i]]
        for place in range(start[i + 1] - 1, start[i] - 1, -1):
            edges[place] = edge
            edge = via[tail[edge]]
    return start, edges
