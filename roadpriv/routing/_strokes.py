"""Strokes: runs of streets that continue each other, as one road does through its junctions."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from roadpriv._base.arrays import Floats, Ints, ranges
from roadpriv.city._roads import Roads

_LEAST_COSINE = 0.5  # a turn of more than 60° ends a stroke
_SAME_KIND = 0.3  # added to the cosine where the kind of road stays the same


def strokes_of(roads: Roads) -> Ints:
    """Give each edge's stroke. Two edges join if each is the other's straightest way on; twins share a stroke."""
    network, edges = roads.network, np.arange(len(roads.tail))
    ways_on = np.diff(network.out_start)[roads.head]
    before, after = np.repeat(edges, ways_on), ranges(network.out_start[roads.head], ways_on)
    leaving, arriving = _heading(roads, roads.vertex_start[:-1]), _heading(roads, roads.vertex_start[1:] - 2)
    cosine = (arriving[before] * leaving[after]).sum(axis=1)
    score = cosine + _SAME_KIND * (roads.highway[before] == roads.highway[after])
    best_on, best_in = np.full(len(edges), -np.inf), np.full(len(edges), -np.inf)
    np.maximum.at(best_on, before, score)
    np.maximum.at(best_in, after, score)
    joins = (score == best_on[before]) & (score == best_in[after]) & (cosine > _LEAST_COSINE)
    two_way = np.flatnonzero(network.twin >= 0)
    links = np.r_[before[joins], two_way], np.r_[after[joins], network.twin[two_way]]
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(len(edges),) * 2).tocsr()
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _heading(roads: Roads, vertex: Ints) -> Floats:
    step = roads.vertex_xy[vertex + 1] - roads.vertex_xy[vertex]
    return step / np.maximum(np.hypot(*step.T), 1e-9)[:, None]
