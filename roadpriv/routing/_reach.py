"""Where routes can begin and end, on a map whose edge cuts roads off."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from roadpriv._base.arrays import Bools
from roadpriv.city._roads import Roads


def leads_to_core(roads: Roads) -> Bools:
    """Flag the nodes from which the main network can be reached, such as those of a motorway into town."""
    return _reached(_adjacency(roads).T, int(roads.core[0]))


def reached_from_core(roads: Roads) -> Bools:
    """Flag the nodes that the main network leads to, such as those of a motorway out of town."""
    return _reached(_adjacency(roads), int(roads.core[0]))


def dead_ends(roads: Roads) -> Bools:
    """Flag the nodes that have one neighbour. On a fast road, that is where it leaves the map."""
    adjacency = _adjacency(roads)
    return np.diff((adjacency + adjacency.T).indptr) == 1


def _adjacency(roads: Roads) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(roads.tail)), (roads.tail, roads.head)), shape=(len(roads.node_xy),) * 2)


def _reached(adjacency: sparse.sparray, source: int) -> Bools:
    flags = np.zeros(adjacency.shape[0], bool)
    flags[breadth_first_order(adjacency, source, return_predecessors=False)] = True
    return flags
