"""`Paths`: many routes in two arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Floats, Ints, ranges


class Paths(NamedTuple):
    """Route i is edges[start[i]:start[i + 1]], and is never empty."""

    start: Ints
    edges: Ints

    @property
    def number(self) -> int:
        """How many routes there are."""
        return len(self.start) - 1

    @property
    def owner(self) -> Ints:
        """The route that each entry of `edges` belongs to."""
        return np.repeat(np.arange(self.number), np.diff(self.start))

    @property
    def first(self) -> Ints:
        """Each route's first edge."""
        return self.edges[self.start[:-1]]

    @property
    def last(self) -> Ints:
        """Each route's last edge."""
        return self.edges[self.start[1:] - 1]

    def total(self, per_edge: Floats) -> Floats:
        """Add up a number, such as the length, along each route."""
        return np.add.reduceat(per_edge[self.edges], self.start[:-1])

    def take(self, routes: Ints) -> "Paths":
        """Keep some routes, in this order."""
        sizes = np.diff(self.start)[routes]
        return Paths(np.r_[0, np.cumsum(sizes)], self.edges[ranges(self.start[routes], sizes)])


def joined(parts: Sequence[Paths]) -> Paths:
    """Put sets of routes one after another."""
    sizes = np.concatenate([np.diff(part.start) for part in parts])
    return Paths(np.r_[0, np.cumsum(sizes)], np.concatenate([part.edges for part in parts]))
