"""One person's profile as the arrays that a mechanism needs."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from roadpriv._base.arrays import Bools, Floats, Ints
from roadpriv._base.cache import RecentCache
from roadpriv.city._map import CityMap
from roadpriv.city._networks import TOP_SPEED
from roadpriv.profile._budgets import allocate
from roadpriv.profile._fences import Fencing
from roadpriv.profile._habits import Habits
from roadpriv.profile._transitions import Chain, road_moves

_ROAD_MOVES: WeakKeyDictionary[CityMap, RecentCache] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Settings:
    """What all the people in a profile share."""

    city: CityMap
    step: float
    weights: tuple[float, float, float]  # α, β, γ
    classes: Ints  # of each city location, with the user's own ratings
    sensitive: Ints | None  # the user's own list of city locations
    blocks: Ints  # fenced for everyone
    block_size: float


class Person:
    """Every array here runs over the locations of `fencing`."""

    def __init__(self, settings: Settings, habits: Habits) -> None:
        self.settings, self.habits = settings, habits
        self.fencing = Fencing(settings.city, habits.blocks, settings.block_size)
        self.classes: Ints = self.fencing.highest(settings.classes)
        self.stay_share = self._share(habits.presence[:, 1])
        self.visit_share = self._share(habits.presence[:, 2])

    def _share(self, amounts: Ints) -> Floats:
        where = self.fencing.merged[self.habits.presence[:, 0]]
        return np.bincount(where, amounts, len(self.fencing.xy)) / max(amounts.sum(), 1)

    @cached_property
    def counts(self) -> sparse.csr_array:
        """N."""
        source, target = self.fencing.merged[self.habits.moves[:, :2]].T
        shape = (len(self.fencing.xy),) * 2
        return sparse.csr_array((self.habits.moves[:, 2].astype(float), (source, target)), shape=shape)

    @cached_property
    def chain(self) -> Chain:
        """M."""
        city, step = self.settings.city, self.settings.step
        fencing, reach = self.fencing, TOP_SPEED[city.network] * step
        roads = _ROAD_MOVES.setdefault(city, RecentCache(3)).get(
            (step, fencing.key), lambda: road_moves(fencing.xy, fencing.links, city.spacing, reach)
        )
        return Chain(self.counts, self.stay_share, roads)

    @cached_property
    def sensitivity(self) -> Floats:
        """S = αL + βF + γC."""
        alpha, beta, gamma = self.settings.weights
        return alpha * self.stay_share + beta * self.visit_share + gamma * self.classes

    @cached_property
    def sensitive(self) -> Bools:
        """The user's own list; else the main stay places and the locations of class 4."""
        own = self.settings.sensitive
        chosen = self.classes == 4 if own is None else np.zeros(len(self.classes), bool)
        chosen[self.fencing.merged[self.habits.stays[:, 0] if own is None else own]] = True
        return chosen

    def budgets(self, epsilon: float, sensitive_budget: float | None) -> Floats:
        """Run PPBA."""
        return allocate(
            self.sensitivity, self.sensitive, self.fencing.xy, self.fencing.links, epsilon, sensitive_budget
        )
