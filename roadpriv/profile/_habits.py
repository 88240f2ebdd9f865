"""What one history shows, as counts over the city's locations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Floats, Ints
from roadpriv.city._map import OFF_MAP, CityMap
from roadpriv.matching._clock import every_step
from roadpriv.matching._matcher import Matching, match_fixes
from roadpriv.profile._fences import Fencing, blocks_of
from roadpriv.profile._stays import main_places
from roadpriv.reading._fixes import MICROSECONDS, Fixes


class Habits(NamedTuple):
    """Tables of whole numbers. Rows may repeat, so that habits pool by joining their tables."""

    moves: Ints  # from, to, how often
    presence: Ints  # location, steps spent there, arrivals
    stays: Ints  # location of each main stay place
    blocks: Ints  # column and row of each fenced block


WIDTHS = (3, 3, 1, 2)


def no_habits(blocks: Ints) -> Habits:
    """Give the habits of someone of whom only the fences are known."""
    return Habits(*(np.empty((0, width), np.int64) for width in WIDTHS))._replace(blocks=blocks)


def pool(habits: Sequence[Habits]) -> Habits:
    """Join several people's habits."""
    joined = Habits(*map(np.concatenate, zip(*habits, strict=True)))
    return joined._replace(blocks=np.unique(joined.blocks, axis=0))


def learn_habits(
    fixes: Fixes, matching: Matching | None, city: CityMap, step: float, blocks: Ints, block_size: float, *, auto: bool
) -> Habits:
    """Count one person's moves and stays outside their fences. With `auto`, their main stay places are fenced first."""
    if auto:
        places = stay_places(fixes, city.metres(fixes.lonlat), city)
        blocks = np.unique(np.vstack([blocks, blocks_of(places, block_size)]), axis=0)
    if len(blocks):
        fixes, matching = Fencing(city, blocks, block_size).outside(fixes), None
        if not len(fixes.time):
            return no_habits(blocks)
    matching = matching or match_fixes(fixes, city)
    track, steps, location = every_step(fixes, matching, city, step)

    same_track = np.diff(track) == 0
    follows = np.flatnonzero(same_track & (np.diff(steps) == 1))
    pairs, often = np.unique(np.column_stack([location[follows], location[follows + 1]]), axis=0, return_counts=True)
    arrives = np.ones(len(location), bool)
    arrives[1:] = ~same_track | (np.diff(location) != 0)
    visited, where = np.unique(location, return_inverse=True)
    presence = np.column_stack([visited, np.bincount(where), np.bincount(where, arrives)]).astype(np.int64)
    stays = city.locate(stay_places(fixes, matching.xy, city))
    return Habits(np.column_stack([pairs, often]), presence, stays[stays != OFF_MAP, None], blocks)


def stay_places(fixes: Fixes, xy: Floats, city: CityMap) -> Floats:
    """Give the main stay places on the map, in metres, the greatest first."""
    order = np.argsort(fixes.time, kind="stable")
    order = order[city.nearest(xy[order]) != OFF_MAP]
    return main_places(xy[order], fixes.time[order] / MICROSECONDS)
