"""PPBA, the paper's Algorithm 1: a privacy budget for every location."""

import numpy as np

from roadpriv._base.arrays import Bools, Floats, Ints, distances
from roadpriv.city._locations import distinct_links


def allocate(
    sensitivity: Floats, sensitive: Bools, xy: Floats, links: Ints, epsilon: float, sensitive_budget: float | None
) -> Floats:
    """Share `sensitive_budget` among the sensitive locations, and derive their neighbours' budgets.

    Where rules overlap the smallest wins, and `epsilon` caps all. The paper gives no budget to the
    other locations; they get `epsilon`.

    >>> xy = np.array([[0.0, 0], [1000, 0], [2000, 0]])
    >>> allocate(np.array([1.0, 2, 4]), np.ones(3, bool), xy, np.empty((0, 2), int), 1.0, 0.7).round(3)
    array([0.4, 0.2, 0.1])
    """
    shares = np.full(len(xy), np.inf)
    if sensitive.any():
        total = epsilon / 4 * sensitive.sum() if sensitive_budget is None else sensitive_budget
        inverse = 1 / np.maximum(sensitivity[sensitive], 1e-9)
        shares[sensitive] = total * inverse / inverse.sum()
    pairs = distinct_links(links.ravel(), links[:, ::-1].ravel())
    centre, neighbour = pairs[sensitive[pairs[:, 0]]].T
    gap = np.maximum(distances(xy[centre], xy[neighbour]), 0.01)  # two intersections can coincide
    closeness = np.bincount(centre, 1 / gap, len(xy))
    budgets = np.minimum(shares, epsilon)
    np.minimum.at(budgets, neighbour, closeness[centre] * gap * shares[centre])
    return budgets
