"""Delimited text: CSV with a header, and the headerless layouts of GeoLife and T-Drive."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from roadpriv._base.text import parse_table, to_numbers
from roadpriv.tracks._formats.batch import Batch, NoTracksError
from roadpriv.tracks._formats.table import find_columns, from_table, has_position, no_position
from roadpriv.tracks._options import ReadOptions
from roadpriv.tracks._times import parse_times

_TDRIVE_ROW = re.compile(r"\s*\w+,\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,[-\d.]+,[-\d.]+\s*(\n|$)")
_GEOLIFE_PREAMBLE = 6


def read_delimited(text: str, path: Path, name: str, options: ReadOptions) -> Batch:
    """Read CSV, TSV and the like, in whichever layout the first lines show."""
    if text.lstrip()[:18].lower() == "geolife trajectory":
        return _read_geolife(text, path, name, options)
    if _TDRIVE_ROW.match(text):
        return _read_tdrive(text, name, options)
    table = parse_table(text, name, lambda header: has_position(find_columns(header, name, options)))
    if table is None:
        raise no_position(name)
    return from_table(table, name, options)


def _fields(lines: list[str], width: int) -> pd.DataFrame:
    """Split lines at commas. A line of another width is kept, as a row of blanks, so that it is counted."""
    rows = (line.split(",") for line in lines)
    return pd.DataFrame([row if len(row) == width else [""] * width for row in rows], dtype=object)


def _lines(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.strip()]


def _read_geolife(text: str, path: Path, name: str, options: ReadOptions) -> Batch:
    """Read a .plt file. In the original layout, USER/Trajectory/TRACK.plt, the path gives the ids."""
    rows = _fields(_lines(text)[_GEOLIFE_PREAMBLE:], 7)
    if rows.empty:
        raise NoTracksError(name, "it has no rows")
    xy = np.column_stack([to_numbers(rows[1]), to_numbers(rows[0])])
    batch = Batch(xy, parse_times(rows[5] + " " + rows[6], name, options, "UTC"))
    folder = path.absolute().parent
    if folder.name.lower() == "trajectory" and folder.parent.name:
        batch.user = np.full(len(rows), folder.parent.name, object)
        batch.track = np.full(len(rows), f"{folder.parent.name}/{path.stem}", object)
    return batch


def _read_tdrive(text: str, name: str, options: ReadOptions) -> Batch:
    """Read rows of id, time, lon, lat. They are in Beijing time, unless they come from another part of the world."""
    rows = _fields(_lines(text), 4)
    xy = np.column_stack([to_numbers(rows[2]), to_numbers(rows[3])])
    beijing = ((abs(xy - (116.4, 39.9)) < 10) | (xy == 0)).all(axis=1).any()
    time = parse_times(rows[1], name, options, "Asia/Shanghai" if beijing else None)
    return Batch(xy, time, user=np.array([cell.strip() for cell in rows[0].tolist()], object))
