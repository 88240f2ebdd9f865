"""The traffic model: shares for a pool of routes, fitted to noisy counts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from roadpriv._base.arrays import Floats
from roadpriv.aggregates._curator import Answer
from roadpriv.aggregates._fitting import Effect, Evidence, evidence_of, fit_shares
from roadpriv.aggregates._layout import Table, one_hot
from roadpriv.aggregates._pool import Pool
from roadpriv.aggregates._priors import Priors, class_middles, length_basis

# Standard deviations of the effects on the log of a route's share.
_STREETS, _ROAD_KINDS, _PLACES, _ONE_END, _PAIRS, _LENGTHS = 1.5, 1.5, 0.6, 0.4, 0.25, 0.5


@dataclass(frozen=True, eq=False)
class Model:
    """A pool, and the ways in which its shares may vary."""

    priors: Priors
    pool: Pool

    @cached_property
    def tables(self) -> dict[str, Table]:
        """What each route adds to each table."""
        return self.priors.layout.tables(self.pool.paths)

    @cached_property
    def kilometres(self) -> Floats:
        """The length of each route."""
        return self.pool.paths.total(self.priors.layout.city.roads.network.length) / 1000

    def fit(
        self, answers: Mapping[str, Answer], street_matrix: Table, mean_length: tuple[float, float] | None
    ) -> Floats:
        """Give each route's share. `mean_length` is in kilometres, with its standard error."""
        tables = self.tables | {"streets": self.tables["streets"] @ street_matrix}
        evidence = [evidence_of(tables[name], answer) for name, answer in answers.items()]
        if mean_length is not None:
            mean, error = np.array(mean_length)[:, None]
            evidence.append(Evidence(Table(self.kilometres[:, None]), mean, error**2, exact_scale=True))
        return fit_shares(self.pool.prior, self._effects(), evidence)

    def _effects(self) -> list[Effect]:
        layout, tables, paths = self.priors.layout, self.tables, self.pool.paths
        roads, cells = layout.city.roads, layout.sizes["ends"]
        kilometres = np.maximum(self.kilometres, 1e-3)
        kinds, kind = np.unique(roads.highway, return_inverse=True)
        by_kind = tables["streets"] @ (diagonal(roads.network.length / 1000) @ one_hot(kind, len(kinds)))
        spread = np.sqrt(tables["streets"].power(2) @ roads.network.length + 1)
        octaves = np.log2(class_middles() / 1000 / (self.pool.prior @ kilometres))
        origins, destinations = (
            layout.cell_of_node[roads.tail[paths.first]],
            layout.cell_of_node[roads.head[paths.last]],
        )
        return [
            Effect(diagonal(1 / spread) @ tables["streets"], diagonal(_STREETS * np.sqrt(roads.network.length))),
            Effect(diagonal(1 / kilometres) @ by_kind, _ROAD_KINDS * np.eye(len(kinds))),
            Effect(tables["ends"], _PLACES * self.priors.places),
            Effect(one_hot(origins, cells) - one_hot(destinations, cells), _ONE_END * self.priors.places),
            Effect(tables["pairs"], diagonal(np.full(layout.sizes["pairs"], _PAIRS))),
            Effect(tables["lengths"], _LENGTHS * length_basis(octaves)),
            Effect(Table(self.pool.is_tour[:, None]), np.array([[1.5]])),
        ]


def diagonal(values: Floats) -> Table:
    """Give the matrix that multiplies each entry by its own factor."""
    return sparse.diags_array(values, format="csr")
