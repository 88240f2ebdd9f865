"""Plain NumPy statements of what the compiled code computes, and of the guarantees."""

from itertools import permutations

import numpy as np
from scipy.spatial.distance import cdist

import roadpriv as rp
from roadpriv.mechanisms._space import Space


def permute_and_flip(acceptance):
    """Go through every order of the outputs."""
    result, orders = np.zeros(len(acceptance)), list(permutations(range(len(acceptance))))
    for order in orders:
        reached = 1.0
        for output in order:
            result[output] += reached * acceptance[output]
            reached *= 1 - acceptance[output]
    return result / len(orders)


def permute_and_flip_integral(acceptance):
    """Use enough Gauss–Legendre nodes to be exact."""
    nodes, weights = np.polynomial.legendre.leggauss(len(acceptance) // 2 + 1)
    factors = 1 - np.outer((nodes + 1) / 2, acceptance)
    return acceptance * (weights / 2 * factors.prod(axis=1) @ (1 / factors))


def worst_excess(plan):
    """Guarantee (a): by how much the worst log-ratio within a set exceeds the set's ε."""
    matrix = plan.matrix()
    logs = np.log(matrix[:, matrix.any(axis=0)])
    return max(
        np.ptp(logs[plan.labels == k], axis=0).max() - plan.epsilon[plan.labels == k].min() for k in set(plan.labels)
    )


def conditional_errors(plan, xy):
    """Guarantee (b): the optimal attacker's expected error for every output, and the posteriors."""
    joint = plan.matrix().T * plan.prior
    posterior = joint[joint.any(axis=1)] / joint.sum(axis=1)[joint.any(axis=1), None]
    return (posterior @ cdist(xy, xy)).min(axis=1), posterior


def context_of(xy, prior, budgets=1.0, min_error=0.0, links=None, spacing=100.0, classes=1):
    n = len(xy)
    links = np.empty((0, 2), np.int64) if links is None else links
    arrays = (np.broadcast_to(value, n).astype(float) for value in (budgets, min_error))
    return rp.Context(prior, prior, *arrays, np.broadcast_to(classes, n), Space(np.asarray(xy, float), links, spacing))


def random_context(seed):
    """Draw a map with holes, a belief from flat to nearly certain, budgets and error bounds."""
    rng = np.random.default_rng(seed)
    side = rng.integers(3, 13)
    cells = np.argwhere(rng.random((side, side)) < rng.uniform(0.5, 1))
    cells = cells if len(cells) > 3 else np.argwhere(np.ones((2, 2)))
    xy = 100 * (cells + rng.uniform(-0.4, 0.4, cells.shape))
    gaps = cdist(xy, xy)
    prior = [
        np.ones(len(xy)),
        rng.dirichlet(np.full(len(xy), 0.2)),
        np.exp(-gaps[0] / rng.uniform(20, 200)),
        np.exp(-gaps[0] / 60) + np.exp(-gaps[-1] / 40),
        np.where(np.arange(len(xy)) == 1, 1, 10 ** rng.uniform(-7, -2)),
    ][seed % 5] + 1e-9
    budgets = np.where(rng.random(len(xy)) < 0.2, rng.uniform(0.05, 1, len(xy)), 1) * rng.choice([0.3, 1, 4])
    min_error = rng.choice([0, 10, 50, 120]) * (rng.uniform(0, 1.5, len(xy)) if seed % 3 == 0 else 1)
    links = np.argwhere((gaps > 0) & (gaps < 130) & (rng.random(gaps.shape) < 0.7))
    return context_of(xy, prior / prior.sum(), budgets, min_error, links), float(rng.choice([0.001, 0.01, 0.2]))


def dense_chain(profile):
    matrix = profile.transition_matrix().toarray()
    return (1 - 1e-4) * matrix + 1e-4 / len(matrix)
