"""Finding the places where someone stays most."""

import math

import numpy as np
from scipy.spatial import KDTree

from roadpriv._base.arrays import Floats, compiled

STAY_RADIUS = 200.0  # metres
SHORTEST_STAY = 20 * 60.0  # seconds
_LONGEST_PAUSE = 12 * 3600.0  # seconds that one pause in the recording can count for
_MOST_PLACES = 3


def main_places(xy: Floats, seconds: Floats) -> Floats:
    """Give up to three places, from fixes in order of time.

    A place holds a quarter of all time spent in stays, or a tenth in two or more stays.
    """
    stays = _stays(xy, seconds)
    where, duration = stays[:, :2], stays[:, 2]
    if not len(stays):
        return where
    around = [np.array(near) for near in KDTree(where).query_ball_point(where, STAY_RADIUS)]
    left, places = duration.copy(), []
    for _ in range(_MOST_PLACES):
        near = max(around, key=lambda near: left[near].sum())
        share, visits = left[near].sum() / duration.sum(), np.count_nonzero(left[near])
        if share < (0.1 if visits > 1 else 0.25):
            break
        places.append(np.average(where[near], axis=0, weights=left[near]))
        left[near] = 0
    return np.array(places).reshape(-1, 2)


@compiled
def _stays(xy: Floats, seconds: Floats) -> Floats:
    """Give rows of x, y and duration.

    A stay is a long spell within the radius. Many people record trips only, so a long pause between
    two places counts too, half for each.
    """
    stays, found, first = np.empty((3 * len(xy), 3)), 0, 0
    x = y = duration = 0.0
    for i in range(1, len(xy) + 1):
        pause = min(seconds[i] - seconds[i - 1], _LONGEST_PAUSE) if i < len(xy) else 0.0
        if i < len(xy) and math.hypot(xy[i, 0] - xy[first, 0], xy[i, 1] - xy[first, 1]) <= STAY_RADIUS:
            x, y, duration = x + pause * xy[i, 0], y + pause * xy[i, 1], duration + pause
            continue
        if duration >= SHORTEST_STAY:
            stays[found, 0], stays[found, 1], stays[found, 2] = x / duration, y / duration, duration
            found += 1
        if pause >= SHORTEST_STAY:
            for end in (i - 1, i):
                stays[found, 0], stays[found, 1], stays[found, 2] = xy[end, 0], xy[end, 1], pause / 2
                found += 1
        first, x, y, duration = i, 0.0, 0.0, 0.0
    return stays[:found]
