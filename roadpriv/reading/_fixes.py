"""`Fixes`: clean tracks as arrays, and `read_tracks`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from roadpriv._base.arrays import Array, Bools, Floats, Ints, ranges, run_bounds
from roadpriv._base.errors import InputError
from roadpriv.city._projection import point_array
from roadpriv.reading._formats.batch import LOOSE
from roadpriv.reading._ledger import Ledger
from roadpriv.reading._options import ReadOptions
from roadpriv.reading._sources import Reader

MICROSECONDS = 1_000_000  # in a second


@dataclass(frozen=True, eq=False)
class Fixes:
    """Tracks one after another, each with strictly rising times."""

    users: Array  # of each track
    tracks: Array  # each track's id
    start: Ints  # track k owns the fixes start[k]:start[k + 1]
    time: Ints  # µs since 1970, UTC
    lonlat: Floats
    named: Bools  # of each track: whether the source, or the caller, said whose it is
    made_up: Bools  # of each track: whether it was split off at pauses longer than `gap`, and numbered
    gap: float
    ledger: Ledger = field(default_factory=Ledger)

    @cached_property
    def track_of(self) -> Ints:
        """The track of each fix."""
        return np.repeat(np.arange(len(self.tracks)), np.diff(self.start))

    @property
    def anonymous(self) -> bool:
        """Whether nothing says whose the tracks are."""
        return not self.named.any()

    def rows_of(self, tracks: Ints) -> Ints:
        """Give the fixes of some tracks."""
        return ranges(self.start[tracks], self.start[tracks + 1] - self.start[tracks])

    def take(self, rows: Ints) -> "Fixes":
        """Keep some fixes. Those of one track must stand together and in order."""
        return self.cut(rows, run_bounds(self.track_of[rows]))

    def cut(self, rows: Ints, start: Ints) -> "Fixes":
        """Keep some fixes, as tracks that begin at these places in `rows`. Parts of one track all keep its id."""
        kept = self.track_of[rows[start[:-1]]]
        return Fixes(
            users=self.users[kept],
            tracks=self.tracks[kept],
            start=start,
            time=self.time[rows],
            lonlat=self.lonlat[rows],
            named=self.named[kept],
            made_up=self.made_up[kept],
            gap=self.gap,
        )

    def by_user(self) -> Iterator[tuple[str, Ints]]:
        """Give each user's id as text, and their fixes: tracks in the order in which they start."""
        order = sorted(range(len(self.tracks)), key=lambda k: (self.time[self.start[k]], str(self.tracks[k])))
        owned: dict[str, list[int]] = {}
        for track in order:
            owned.setdefault(str(self.users[track]), []).append(track)
        return ((user, self.rows_of(np.array(owned[user]))) for user in sorted(owned))

    def frame(self, lonlat: Floats | None = None, **columns: Any) -> gpd.GeoDataFrame:
        """Give a row per fix."""
        ids = {"user_id": id_column(self.users, self.track_of), "track_id": id_column(self.tracks, self.track_of)}
        points = point_array(self.lonlat if lonlat is None else lonlat)
        return gpd.GeoDataFrame(ids | {"time": utc(self.time)} | columns, geometry=points)


def id_column(ids: Array, rows: Ints) -> Any:
    """Spread ids over rows, as integers or text where they all are."""
    return pd.Series(ids.tolist(), dtype=None if len(ids) else str).array.take(rows)


def utc(microseconds: Ints) -> pd.DatetimeIndex:
    """Give times as pandas holds them."""
    return pd.DatetimeIndex(microseconds.astype("datetime64[us]"), tz="UTC")


def clean(rows: pd.DataFrame, gap: float, ledger: Ledger, *, qualify: bool | None = None) -> Fixes:
    """Sort rows into tracks, withhold repeats, and split at gaps where the source names no tracks.

    With `qualify`, track ids are prefixed with the user's; by default that happens if two users share one.
    """
    owner, owners = pd.factorize(rows["owner"].to_numpy())
    track, names = pd.factorize(rows["track"].to_numpy())
    named, time, lonlat = rows["named"].to_numpy(), rows["time"].to_numpy(), rows[["lon", "lat"]].to_numpy()
    group = pd.factorize((owner * len(names) + track) * 2 + named)[0]
    order = np.arange(len(rows))
    if not ((np.diff(group) > 0) | ((np.diff(group) == 0) & (np.diff(time) > 0))).all():
        order = np.lexsort((lonlat[:, 1], lonlat[:, 0], time, group))
        same_time = _repeats(group[order]) & _repeats(time[order])
        keep = np.ones(len(rows), bool)
        ledger.withhold(keep, same_time & _repeats(lonlat[order, 0]) & _repeats(lonlat[order, 1]), "repeated row")
        ledger.withhold(keep, same_time, "one time at two places")
        order = order[keep]
    loose = (names == LOOSE)[track[order]]
    pause = np.diff(time[order], prepend=0) > gap * MICROSECONDS
    first = np.flatnonzero(~_repeats(group[order]) | (loose & pause))

    users, tracks, pieces = [], [], Counter[int]()
    for row in order[first].tolist():
        user, name = owners[owner[row]], names[track[row]]
        if name == LOOSE:
            pieces[owner[row]] += 1
            name = f"{'track' if user == LOOSE else user}-{pieces[owner[row]]}"
        users.append(user if named[row] else name)
        tracks.append(name)
    if len({*map(str, tracks)}) < len(tracks) if qualify is None else qualify:
        tracks = [f"{user}/{name}" if user != name else name for user, name in zip(users, tracks, strict=True)]
    return Fixes(
        users=np.array(users, object),
        tracks=np.array(tracks, object),
        start=np.r_[first, len(order)],
        time=time[order],
        lonlat=np.ascontiguousarray(lonlat[order]),
        named=named[order[first]] & (users != tracks),
        made_up=loose[first],
        gap=gap,
        ledger=ledger,
    )


def _repeats(values: Array) -> Bools:
    result = np.zeros(len(values), bool)
    result[1:] = values[1:] == values[:-1]
    return result


def read_fixes(source: Any, options: ReadOptions | None = None, what: str = "The tracks") -> Fixes:
    """Read and clean any source of tracks, with a warning for whatever is left out."""
    if isinstance(source, Fixes):
        return source
    reader = Reader(options or ReadOptions())
    batches = [rows for rows in reader.rows(source) if len(rows)]
    if not batches:
        raise no_fixes(reader.ledger)
    fixes = clean(pd.concat(batches, ignore_index=True), reader.options.gap, reader.ledger)
    fixes.ledger.announce(what)
    noted = getattr(source, "attrs", {}).get("roadpriv", {})
    if noted.get("fixes") == len(fixes.time):  # the frame is still the one that `read_tracks` gave
        fixes.ledger.add(Ledger(Counter(noted["withheld"]), noted["skipped_files"]))
        fixes.ledger.columns = dict(noted.get("columns", {}))
    return fixes


def no_fixes(ledger: Ledger) -> InputError:
    """Say why nothing is left."""
    why = ledger.reasons() or "; ".join(sorted({*ledger.skipped_files.values()}))
    return InputError(f"The tracks hold no usable fix ({why}).")


def read_tracks(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    crs: Any = None,
    timezone: str | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    layer: str | None = None,
    gap: float = 1800,
    people: str | None = None,
) -> gpd.GeoDataFrame:
    """Read GPS tracks into a GeoDataFrame of user_id, track_id, time (UTC) and WGS84 points.

    No other column is kept. Rows that cannot be used are counted, by reason, in a warning and in
    ``attrs["roadpriv"]``, from where they reach a release's report.

    Parameters
    ----------
    source
        A file, folder or glob, or a list of them; a DataFrame or GeoDataFrame; or a movingpandas or
        trackintel object. docs/inputs.md lists the formats.
    columns
        Names for any of lon, lat, time, date, user and track, where the usual ones are not used.
    crs
        The CRS of coordinates that are not WGS84 and do not say so, or "gcj02".
    timezone
        The zone of times that have none, such as "Europe/Lisbon". By default the format's own, else UTC.
    time_format
        "dmy" or "mdy" for dates like 03/04/2024; "seconds", "milliseconds" or "excel" for numbers;
        or a strptime pattern.
    encoding
        The code page of text that is neither UTF-8 nor marked.
    layer
        The layer of a GeoPackage or the sheet of a workbook, if several hold fixes.
    gap
        Where the source names no tracks, a pause of more than this many seconds starts a new one.
    people
        "one" if all tracks are one person's; "file" if each file is one person, named as the file is.

    Examples
    --------
    >>> table = pd.DataFrame({"Lat": [41.15, 41.16], "Lng": [-8.61, -8.62], "timestamp": [1.7e9, 1.7e9 + 15]})
    >>> read_tracks(table)[["track_id", "time"]]
      track_id                      time
    0  track-1 2023-11-14 22:13:20+00:00
    1  track-1 2023-11-14 22:13:35+00:00
    """
    options = ReadOptions(
        columns=columns,
        crs=crs,
        timezone=timezone,
        time_format=time_format,
        encoding=encoding,
        layer=layer,
        gap=gap,
        people=people,
    )
    fixes = read_fixes(source, options)
    frame = fixes.frame()
    frame.attrs["roadpriv"] = {
        "fixes": len(frame),
        "withheld": dict(fixes.ledger.withheld),
        "skipped_files": fixes.ledger.skipped_files,
        "columns": fixes.ledger.columns,
    }
    return frame
