"""What protecting gives, track by track, wherever it is kept."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from roadpriv._base.arrays import Array

# A row per release. Locations are the city's; `drawn` differs from `released` only under remap.
STEP = np.dtype(
    [
        ("time", "i8"),
        ("true_lon", "f8"),
        ("true_lat", "f8"),
        ("location", "i8"),
        ("drawn", "i8"),
        ("released", "i8"),
        ("shift", "f8"),
        ("expected_error", "f8"),
        ("attacker_error", "f8"),
        ("spent", "f8"),
        ("bound_missed", "?"),
        ("drifted", "?"),
        ("possible", "i8"),
    ]
)


class TrackResult(NamedTuple):
    """One track's releases."""

    public_id: str
    user: str
    track: str
    number: int  # its place among the user's tracks
    named: bool  # whether the source named the user
    steps: Array


@dataclass
class UserResult:
    """What the report needs to know of one user. Plain values, so that it can be kept as JSON."""

    user: str
    named: bool
    fixes: int  # rows that reached this user, the withheld among them
    tracks: int
    merged: int
    withheld: dict[str, int]
    spent: float = 0.0
    has_history: bool = False
    history_released: bool = False
    blocks: list[list[int]] = field(default_factory=list)
    haunts: list[list[int]] = field(default_factory=list)  # unfenced stops: spot, day, releases


class Results(Protocol):
    """The results of one release."""

    def tracks(self, user: str | None = None) -> Iterator[TrackResult]:
        """Give the tracks of one user, or of all, by public id: an order that links no two tracks."""

    def users(self) -> Iterator[UserResult]:
        """Give the users, by id."""


class InMemory:
    """`Results` held in lists."""

    def __init__(self, tracks: list[TrackResult], users: list[UserResult]) -> None:
        self._tracks = sorted(tracks, key=lambda track: track.public_id)
        self._users = sorted(users, key=lambda user: user.user)

    def tracks(self, user: str | None = None) -> Iterator[TrackResult]:
        """See `Results`."""
        return (track for track in self._tracks if user in {None, track.user})

    def users(self) -> Iterator[UserResult]:
        """See `Results`."""
        return iter(self._users)
