"""A pool of plausible routes, drawn from the map and from noisy shares of trip ends and lengths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Floats, Ints
from roadpriv._base.errors import InputError
from roadpriv.aggregates._layout import LENGTH_BOUNDS, length_class
from roadpriv.aggregates._priors import Priors, class_middles
from roadpriv.routing._paths import Paths, joined
from roadpriv.routing._trees import paths_to, tree_from

_HUBS = 1500  # nodes from which routes start; small maps need fewer
_ROUTES_FROM_HUB = 20
_LEGS_FROM_HUB = 6  # routes to other hubs, of which tours are made
_TOURS = 0.25  # as a share of the direct routes
_MOST_LEGS = 40
_COST_NOISE = 0.35  # standard deviation of the log of an edge's cost
_HASTE = (0.2, 1.2)  # drivers range from nearly the shortest route (0) to beyond the fastest (1)
_FLATTEN = 0.7  # quiet nodes are drawn more often than their share, and their routes weigh less
_MOST_BOOST = 3.0


class Pool(NamedTuple):
    """Routes, each with its share of all trips before the streets are counted."""

    paths: Paths
    prior: Floats
    is_tour: Floats  # 1 for a chain of direct routes, such as a round trip or a taxi's run of fares


def draw_pool(priors: Priors, ends: Floats, lengths: Floats, rng: np.random.Generator) -> Pool:
    """Draw routes between nodes with the shares `ends`, whose classes of length have the shares `lengths`."""
    roads = priors.layout.city.roads
    if len(roads.core) < 2:
        raise InputError("The map has too few connected roads to route trips on. Use a larger map.")
    chance = ends**_FLATTEN / (ends**_FLATTEN).sum()
    hubs = evenly(chance, int(np.clip(len(roads.core) // 4, 200, _HUBS)), rng)
    direct, legs = map(joined, zip(*_from_hubs(priors, hubs, chance, lengths, rng), strict=True))
    tours = _tours(priors, legs, lengths, int(_TOURS * direct.number), rng)
    paths = joined([direct, tours])
    weight = ends ** (1 - _FLATTEN)
    prior = weight[roads.tail[paths.first]] * weight[roads.head[paths.last]]
    is_tour = np.arange(paths.number) >= direct.number
    prior[is_tour] *= 0.3
    classes = length_class(paths.total(roads.network.length))
    prior *= lengths[classes] / (np.bincount(classes, prior)[classes] + 5 * prior.mean())
    return Pool(paths, prior / prior.sum(), is_tour.astype(float))


def evenly(weights: Floats, number: int, rng: np.random.Generator) -> Ints:
    """Draw items so that each comes within one of its expected number of times.

    >>> evenly(np.array([1.0, 0.0, 3.0]), 4, np.random.default_rng()).tolist()
    [0, 2, 2, 2]
    """
    running = np.cumsum(weights)
    return np.searchsorted(running, (np.arange(number) + 1 - rng.random()) / max(number, 1) * running[-1])


def _from_hubs(
    priors: Priors, hubs: Ints, chance: Floats, lengths: Floats, rng: np.random.Generator
) -> Iterator[tuple[Paths, Paths]]:
    """Give each hub's routes to any nodes, and to other hubs, as one driver would take them."""
    network = priors.layout.city.roads.network
    drivers = [network.length * priors.pace**haste for haste in np.linspace(*_HASTE, 8)]
    edges = len(network.length)
    whims = np.exp(rng.normal(0, _COST_NOISE, 4 * edges))  # each driver takes a random stretch of these
    on_offer = np.full(len(lengths), 1e-9)  # how common each class of length is between any two nodes
    other_hubs = np.unique(hubs)
    for hub in rng.permutation(hubs).tolist():
        cost = drivers[rng.integers(len(drivers))] * whims[rng.integers(3 * edges) :][:edges]
        tree = tree_from(network, cost, hub)
        classes, reachable = length_class(tree.metres), chance * (tree.via >= 0)
        on_offer += np.bincount(classes, reachable, len(lengths))
        appeal = (lengths + 1e-9) / (on_offer / on_offer.sum() + lengths / 10 + 1e-9)
        weights = reachable * appeal[classes]
        onward = other_hubs[evenly(weights[other_hubs] / chance[other_hubs], _LEGS_FROM_HUB, rng)]
        yield paths_to(network, tree, evenly(weights, _ROUTES_FROM_HUB, rng)), paths_to(network, tree, onward)


def _tours(priors: Priors, legs: Paths, lengths: Floats, number: int, rng: np.random.Generator) -> Paths:
    """Chain two or more legs at random, until each tour is about as long as drawn."""
    roads = priors.layout.city.roads
    legs = legs.take(np.argsort(roads.tail[legs.first], kind="stable"))
    origin, destination, metres = roads.tail[legs.first], roads.head[legs.last], legs.total(roads.network.length)
    first_onward, last_onward = np.searchsorted(origin, destination), np.searchsorted(origin, destination, "right")
    wanted = class_middles()[evenly(lengths * np.sqrt(np.r_[0, LENGTH_BOUNDS]), number, rng)]
    chain = np.full((number, _MOST_LEGS), -1)
    chain[:, 0] = rng.integers(legs.number, size=number)
    going, left = np.arange(number), wanted - metres[chain[:, 0]]
    for step in range(1, _MOST_LEGS):
        before = chain[going, step - 1]
        chain[going, step] = rng.integers(first_onward[before], last_onward[before])
        left[going] -= metres[chain[going, step]]
        going = going[left[going] > metres.mean() / 2]
    parts = legs.take(chain[chain >= 0])
    return Paths(parts.start[np.r_[0, np.cumsum((chain >= 0).sum(axis=1))]], parts.edges)
