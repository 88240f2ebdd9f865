"""What every reader gives: raw fixes, before their coordinates are checked."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from roadpriv._base.arrays import Array, Floats
from roadpriv._base.errors import InputError
from roadpriv._files.text import to_numbers
from roadpriv.reading._ledger import Ledger
from roadpriv.reading._options import ReadOptions
from roadpriv.reading._times import parse_times

LOOSE = ""  # a missing id; as a track, that of a fix that belongs to none yet


class NoTracksError(InputError):
    """A file is sound but holds no fixes. Among other files it is skipped and counted."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{name} holds no tracks: {reason}.")
        self.reason = reason

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (str(self),)


@dataclass
class Batch:
    """Rows of one file. Unreadable cells are NaN, NaT or None."""

    xy: Floats
    time: Array
    user: Array | None = None
    track: Array | None = None
    crs: Any = None  # as the source declares it
    ledger: Ledger = field(default_factory=Ledger)


def from_rows(rows: Sequence[tuple[Any, Any, Any, Any]], name: str, options: ReadOptions, others: int = 0) -> Batch:
    """Make a batch of (track, x, y, time) rows, from a format whose times are UTC unless they say otherwise.

    Rows whose track is None are split into tracks at long gaps. `others` counts the file's points that
    are no fixes: waypoints, and the vertices of drawn lines.
    """
    if others and not rows:
        raise InputError(f"{name} has no times for its {others:,} points, and a release needs them.")
    if not rows:
        raise NoTracksError(name, "it has no points")
    track, x, y, time = (pd.Series(np.fromiter(column, object, len(rows))) for column in zip(*rows, strict=True))
    xy = np.column_stack([to_numbers(x), to_numbers(y)])
    tracks = np.array([LOOSE if item is None else str(item) for item in track], object)
    ledger = Ledger(+Counter({"waypoint, not a fix": others}))
    return Batch(xy, parse_times(time, name, options, "UTC"), track=tracks, ledger=ledger)
