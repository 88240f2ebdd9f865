"""Tables and frames: finding their columns by name, and the layout of the Porto taxi set."""

import json
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from roadpriv._base.arrays import Array, Floats, ranges
from roadpriv._base.errors import InputError
from roadpriv._files.text import plain_name, to_numbers
from roadpriv.reading._formats.batch import LOOSE, Batch, NoTracksError
from roadpriv.reading._options import ReadOptions
from roadpriv.reading._times import parse_times

# The usual names of each column, most telling first, as `plain_name` writes them.
_NAMES = {
    "lon": "longitude lon lng long londeg longitudedeg gpslon gpslongitude locationlong 经度 x easting",
    "lat": "latitude lat latdeg latitudedeg gpslat gpslatitude locationlat 纬度 y northing",
    "time": "timestamp datetime trackedat time timestamputc datetimeutc timeutc utctime utc recordedat gpstime "
    "timestampms unixtime epoch epochms localtime 时间 ts t",
    "date": "date gpsdate utcdate localdate 日期 day",
    "user": "userid user uid taxiid taxi vehicleid vehicle personid person driverid deviceid device participantid "
    "participant subjectid individuallocalidentifier objid",
    "track": "trackid tripid trajid trajectoryid track trip trajectory tid segmentid",
    "shape": "geometry geom wkt",
    "polyline": "polyline",
}
_ALL_NAMES = frozenset(" ".join(_NAMES.values()).split())
_PORTO_INTERVAL = np.timedelta64(15, "s")


def find_columns(header: Sequence[Any], options: ReadOptions) -> dict[str, int]:
    """Give the position of each column that is there."""
    plain = [plain_name(cell) for cell in header]
    if not options.columns and _ALL_NAMES.isdisjoint(plain):
        return {}
    found = {}
    for role, wanted in (options.columns or {}).items():
        if wanted in header or plain_name(wanted) in plain:
            found[role] = list(header).index(wanted) if wanted in header else plain.index(plain_name(wanted))
    for role, usual in _NAMES.items():
        free = (word for word in usual.split() if word in plain and plain.index(word) not in found.values())
        if role not in (options.columns or {}) and (word := next(free, None)):
            found[role] = plain.index(word)
    return found


def has_position(found: dict[str, int]) -> bool:
    """Tell whether these columns give positions."""
    return {"lon", "lat"} <= found.keys() or "shape" in found or "polyline" in found


def no_position(name: str) -> InputError:
    """Say that no header was recognised."""
    return InputError(
        f"{name} has no header row with longitude and latitude columns. "
        "Add one, or name them with columns (--column lon=NAME --column lat=NAME --column time=NAME)."
    )


def from_table(table: pd.DataFrame, name: str, options: ReadOptions, zone: str | None = None) -> Batch:
    """Read a frame with a row per fix, or per trip. The caller's frame is not changed."""
    shapes = table.geometry if isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name else None
    timed_index = isinstance(table.index, pd.DatetimeIndex)
    if timed_index or any(table.index.names):
        levels = table.index.to_frame(index=False).rename(columns={0: "time"} if timed_index else {})
        new = levels.loc[:, ~levels.columns.isin(table.columns)]
        table = pd.concat([pd.DataFrame(table).reset_index(drop=True), new], axis=1)
    found, plain = find_columns(list(table.columns), options), [plain_name(cell) for cell in table.columns]
    for role, position in found.items():
        if role not in (options.columns or {}) and plain.count(plain[position]) > 1:
            raise InputError(f"{name} has two columns named {plain[position]}. Choose one with columns (--column).")
    for role, wanted in (options.columns or {}).items():
        if role not in found:
            raise InputError(f"{name} has no column {wanted!r}, which was named for {role}.")
    if shapes is None and not has_position(found):
        raise no_position(name)
    if table.empty:
        raise NoTracksError(name, "it has no rows")
    columns = {role: table.iloc[:, position] for role, position in found.items()}
    user, track = (_ids(columns[role]) if role in columns else None for role in ("user", "track"))
    if user is None and track is None:
        user = _repeating_id(table)
    time = parse_times(_time_column(columns, name), name, options, zone)
    batch = _positions(columns, shapes, time, user, track, name, options)
    taken = {
        "user": ["user"],
        "track": ["track"],
        "time": ["date", "time"],
        "position": ["lon", "lat", "shape", "polyline"],
    }
    for role, parts in taken.items():
        if names := [str(columns[part].name) for part in parts if part in columns]:
            batch.ledger.columns[role] = ", ".join(names)
    return batch


def _positions(
    columns: dict[str, pd.Series],
    shapes: Any,
    time: Array,
    user: Array | None,
    track: Array | None,
    name: str,
    options: ReadOptions,
) -> Batch:
    if "polyline" in columns:
        return _from_polylines(columns["polyline"], time, user, track)
    if shapes is not None and "lon" not in (options.columns or {}):
        return Batch(_points(shapes.to_numpy(), name), time, user, track, shapes.crs)
    if {"lon", "lat"} <= columns.keys():
        return Batch(np.column_stack([to_numbers(columns["lon"]), to_numbers(columns["lat"])]), time, user, track)
    return Batch(_points(_parse_shapes(columns.get("shape"), name), name), time, user, track)


def _time_column(columns: dict[str, pd.Series], name: str) -> pd.Series:
    """Give the times, with the date in front if it stands in a column of its own."""
    time, date = columns.get("time"), columns.get("date")
    if time is None:
        if date is None:
            raise InputError(
                f"{name} has no times, and a release needs them. "
                "If a column holds them, name it with columns (--column time=NAME)."
            )
        return date
    if date is None or not re.match(r"\s*\d{1,2}:\d\d", " ".join(map(str, time.dropna().iloc[:5]))):
        return time
    days = date.astype(str).str.replace(r"[ T]00:00:00$", "", regex=True)
    return (days + " " + time.astype(str)).where(date.notna() & time.notna())


def _ids(column: pd.Series) -> Array:
    """Keep whole numbers as they are and all else as text, zeros and all. Blanks become `LOOSE`."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists or objects as ids
        codes, distinct = pd.factorize(column.astype(str))

    def tidy(value: Any) -> int | str:
        whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
        return (
            int(value) if whole else unicodedata.normalize("NFC", str(value).strip().encode(errors="replace").decode())
        )

    return np.array([*map(tidy, distinct), LOOSE], object)[codes]


def _repeating_id(table: pd.DataFrame) -> Array | None:
    """Take a column "id" for the user if it repeats; else it just numbers the rows."""
    for position, header in enumerate(table.columns):
        if plain_name(header) == "id":
            ids = _ids(table.iloc[:, position])
            return ids if len({*ids} - {LOOSE}) in range(1, len(ids) * 2 // 3 + 1) else None
    return None


def _parse_shapes(column: pd.Series | None, name: str) -> Array:
    if column is None:
        raise no_position(name)

    def parse(cell: Any) -> Any:
        if isinstance(cell, bytes):
            return shapely.from_wkb(cell, on_invalid="ignore")
        if isinstance(cell, str) and cell.lstrip()[:5].upper() == "POINT":
            return shapely.from_wkt(cell, on_invalid="ignore")
        return cell if isinstance(cell, shapely.Geometry) else None

    return np.fromiter(map(parse, column), object, len(column))


def _points(shapes: Array, name: str) -> Floats:
    if ((shapely.get_type_id(shapes) > 0) & (shapely.get_num_coordinates(shapes) > 1)).any():
        raise InputError(f"{name} holds lines or areas, which have no time at each point. Export the fixes as points.")
    xy = np.full((len(shapes), 2), np.nan)
    found, owner = shapely.get_coordinates(shapes, return_index=True)
    xy[owner] = found
    return xy


def _from_polylines(polylines: pd.Series, start: Array, user: Array | None, track: Array | None) -> Batch:
    """Unfold trips with a fix every 15 s. A trip with no readable fix counts as one row."""
    trips = [_polyline(cell) for cell in polylines]
    sizes = np.array([0 if trip is None else len(trip) for trip in trips])
    row = np.repeat(np.arange(len(trips)), sizes)
    batch = Batch(
        np.concatenate([np.empty((0, 2)), *(trip for trip in trips if trip is not None)]),
        start[row] + ranges(np.zeros_like(sizes), sizes) * _PORTO_INTERVAL,
        None if user is None else user[row],
        (np.arange(1, len(trips) + 1).astype(str).astype(object) if track is None else track)[row],
    )
    unreadable = np.array([trip is None for trip in trips])
    keep = np.ones(len(trips), bool)
    batch.ledger.withhold(keep, unreadable, "unreadable POLYLINE")
    batch.ledger.withhold(keep, sizes == 0, "empty POLYLINE")
    return batch


def _polyline(cell: Any) -> Floats | None:
    try:
        points = np.array(json.loads(cell or "[]"), float)
    except (TypeError, ValueError, RecursionError, OverflowError):
        return None
    return points.reshape(-1, 2) if points.shape == (0,) or points.shape[1:] == (2,) else None
