"""Time in steps: which fix stands for each step, and where the user was in the steps between."""

import numpy as np

from roadpriv._base import checks
from roadpriv._base.arrays import Ints, ranges, run_bounds
from roadpriv._base.errors import ParameterError
from roadpriv.city._map import OFF_MAP, CityMap
from roadpriv.matching._matcher import Matching
from roadpriv.reading._fixes import Fixes

DEFAULT_STEP = 60.0
DAY = 86_400_000_000  # µs


def step_length(step: float) -> int:
    """Give a step in µs. Steps are counted from 1970, so no track decides where they begin."""
    if checks.number("step", step, below=1e8) < 0.001:
        raise ParameterError(f"step is in seconds and must be at least 0.001; got {step!r}.")
    return round(step * 1000) * 1000


def one_per_step(fixes: Fixes, matching: Matching, step: float) -> Ints:
    """Choose, for each step of each track, its first matched fix, else its first on the map.

    Which steps get a fix depends only on the times and on which fixes are on the map.
    """
    rows = np.flatnonzero(matching.location != OFF_MAP)
    track, steps = fixes.track_of[rows], fixes.time[rows] // step_length(step)
    group = np.cumsum(np.diff(track, prepend=-1).astype(bool) | np.diff(steps, prepend=0).astype(bool))
    return rows[np.lexsort((matching.status[rows], group))[run_bounds(group)[:-1]]]


def every_step(fixes: Fixes, matching: Matching, city: CityMap, step: float) -> tuple[Ints, Ints, Ints]:
    """Give track, step and location for the steps with a fix, and for those along a route between two fixes."""
    length = step_length(step)
    chosen = one_per_step(fixes, matching, step)
    matched = np.flatnonzero(matching.place >= 0)
    linked = np.flatnonzero(np.diff(matching.piece[matching.place[matched]]) == 0)
    before, after = matched[linked], matched[linked + 1]
    first = fixes.time[before] // length + 1
    missing = np.maximum(fixes.time[after] // length - first, 0)
    between = ranges(first, missing)
    before, after = np.repeat(before, missing), np.repeat(after, missing)

    share = ((between + 0.5) * length - fixes.time[before]) / (fixes.time[after] - fixes.time[before])
    starts = np.r_[0, np.cumsum(city.roads.network.length[matching.route])]
    leave, arrive = (starts[matching.place[ends]] + matching.offset[ends] for ends in (before, after))
    along = leave + share * (arrive - leave)
    place = np.clip(np.searchsorted(starts, along, "right") - 1, matching.place[before], matching.place[after])
    passed = city.on_road(matching.route[place], along - starts[place])

    track = np.r_[fixes.track_of[chosen], fixes.track_of[before]]
    steps = np.r_[fixes.time[chosen] // length, between]
    order = np.lexsort((steps, track))  # stable, so a real fix comes before a point in between
    order = order[np.diff(track[order], prepend=-1).astype(bool) | np.diff(steps[order], prepend=0).astype(bool)]
    return track[order], steps[order], np.r_[matching.location[chosen], passed][order]
