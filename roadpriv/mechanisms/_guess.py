"""The optimal attacker's guess: the map location with the least expected distance to the truth."""

import math

import numpy as np

from roadpriv._base.arrays import Floats, Ints, compiled, vectorised
from roadpriv.mechanisms._space import Points, Space


def best_guess(space: Space, belief: Floats) -> tuple[int, float]:
    """Give the optimal guess under a belief, and its expected error in metres."""
    points = space.points
    scratch = np.empty(space.size, np.int64), np.empty(space.size)
    error, guess = least_error(points, points.x, points.y, belief, np.inf, *scratch)
    return (int(belief.argmax()) if guess < 0 else guess), error


@vectorised
def _error_and_slope(x: Floats, y: Floats, weight: Floats, at_x: float, at_y: float) -> tuple[float, float, float]:
    error = slope_x = slope_y = 0.0
    for i in range(len(x)):
        dx, dy = at_x - x[i], at_y - y[i]
        distance = math.sqrt(dx * dx + dy * dy)
        pull = weight[i] / (distance + 1e-30)
        error += weight[i] * distance
        slope_x += pull * dx
        slope_y += pull * dy
    return error, slope_x, slope_y


@compiled
def least_error(
    points: Points, x: Floats, y: Floats, weight: Floats, enough: float, open_: Ints, floor: Floats
) -> tuple[float, int]:
    """Minimise, over all map locations, the weighted mean distance to some locations (x, y).

    Gives the minimum, or `enough` if that is less; and the best location, or -1 if none beats both
    `enough` and the heaviest of the given ones. `open_` and `floor` are scratch space.

    The mean distance is convex. So it is at least the distance to the weighted mean (Jensen), and at
    least every tangent plane. Those floors rule out nearly every location without a visit, and the
    result is still exact.
    """
    total, mean_x, mean_y, heaviest = 1e-300, 0.0, 0.0, 0
    for i in range(len(x)):
        total += weight[i]
        mean_x += weight[i] * x[i]
        mean_y += weight[i] * y[i]
        if weight[i] > weight[heaviest]:
            heaviest = i
    mean_x, mean_y = mean_x / total, mean_y / total
    at_x, at_y = x[heaviest], y[heaviest]
    error, slope_x, slope_y = _error_and_slope(x, y, weight, at_x, at_y)
    best, guess, count = min(error / total, enough), -1, 0

    xs, ys = points.sorted_x, points.sorted_y
    for c in range(np.searchsorted(xs, mean_x - best), len(xs)):
        if xs[c] > mean_x + best:
            break
        if abs(ys[c] - mean_y) < best:
            open_[count], floor[count] = c, math.sqrt((xs[c] - mean_x) ** 2 + (ys[c] - mean_y) ** 2)
            count += 1
    while True:
        left, lowest = 0, -1
        for i in range(count):
            c = open_[i]
            value = max(floor[i], (error + slope_x * (xs[c] - at_x) + slope_y * (ys[c] - at_y)) / total)
            if value < best:
                open_[left], floor[left] = c, value
                if lowest < 0 or value < floor[lowest]:
                    lowest = left
                left += 1
        if left == 0:
            return best, guess
        count, c = left, open_[lowest]
        at_x, at_y, floor[lowest] = xs[c], ys[c], np.inf
        error, slope_x, slope_y = _error_and_slope(x, y, weight, at_x, at_y)
        if error / total < best:
            best, guess = error / total, points.by_x[c]
