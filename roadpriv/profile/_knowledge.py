"""`Knowledge`: the plain object behind a `Profile`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from roadpriv._base.arrays import Ints
from roadpriv.profile._habits import Habits, no_habits, pool
from roadpriv.profile._person import Person, Settings
from roadpriv.reading._fixes import Fixes

EVERYONE = ""  # the user of a history that names none


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What the attacker is assumed to know of each user."""

    settings: Settings
    habits: dict[str, Habits]  # by user
    seen: Ints  # sorted digests of some of the history's fixes, to notice their release

    @property
    def users(self) -> list[str]:
        """The users that the history named."""
        return [user for user in self.habits if user != EVERYONE]

    @cached_property
    def everyone(self) -> Person:
        """All users, pooled."""
        return Person(self.settings, pool([no_habits(self.settings.blocks), *self.habits.values()]))

    @cached_property
    def stranger(self) -> Person:
        """Someone with no history."""
        return Person(self.settings, no_habits(self.settings.blocks)) if self.habits else self.everyone

    def person(self, user: str | None) -> Person:
        """Give the profile that applies to a user; None is a track that names no user."""
        if user is None or EVERYONE in self.habits:
            return self.everyone
        return Person(self.settings, self.habits[user]) if user in self.habits else self.stranger

    def has_seen(self, fixes: Fixes) -> bool:
        """Tell whether some of these very fixes were in the history."""
        digests = digests_of(fixes)
        return bool((np.searchsorted(self.seen, digests) < np.searchsorted(self.seen, digests, "right")).any())

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to workers without the caches."""
        return Knowledge, (self.settings, self.habits, self.seen)


def digests_of(fixes: Fixes) -> Ints:
    """Mix the time and position of the ends of each track, and of every 16th second's fixes."""
    chosen = fixes.time // 1_000_000 % 16 == 0
    chosen[fixes.start[:-1]] = chosen[fixes.start[1:] - 1] = True
    lon, lat = np.round(fixes.lonlat[chosen] * 1e6).astype(np.int64).T
    return np.unique((fixes.time[chosen] * 0x2545F4914F6CDD1D + lon) * 0x5851F42D4C957F2D + lat)
