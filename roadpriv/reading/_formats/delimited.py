"""Delimited text: CSV with a header, and the headerless layouts of GeoLife and T-Drive."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from roadpriv._files.text import DELIMITERS, HEADER_SEARCH, parse_table, to_numbers
from roadpriv.reading._formats.batch import Batch, NoTracksError
from roadpriv.reading._formats.table import find_columns, from_table, has_position, no_position
from roadpriv.reading._options import ReadOptions
from roadpriv.reading._times import parse_times

_TDRIVE_ROW = re.compile(r"\d+,2008-02-0\d \d\d:\d\d:\d\d,[-\d.]+,[-\d.]+\s*(\n|$)")  # as published
_GEOLIFE_PREAMBLE = 6


def read_delimited(text: str, path: Path, name: str, options: ReadOptions) -> Batch:
    """Read CSV, TSV and the like, in whichever layout the first lines show."""
    if text.lstrip()[:18].lower() == "geolife trajectory":
        return _read_geolife(text, path, name, options)
    if _TDRIVE_ROW.match(text):
        return _read_tdrive(_fields(_lines(text), 4), name, options)
    table = parse_table(text, name, lambda header: has_position(find_columns(header, options)))
    if table is not None:
        return from_table(table, name, options)
    if (rows := _tdrive_rows(text)) is None:
        raise no_position(name)
    return _read_tdrive(rows, name, options)


def _fields(lines: list[str], width: int, delimiter: str = ",") -> pd.DataFrame:
    """Split lines. One of another width is kept, as a row of blanks, so that it is counted."""
    rows = (line.replace('"', "").split(delimiter) for line in lines)
    fitted = [row[:width] if len(row) >= width and not any(row[width:]) else [""] * width for row in rows]
    return pd.DataFrame(fitted, dtype=object)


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


def _tdrive_rows(text: str) -> pd.DataFrame | None:
    """Split rows of id, time, lon, lat that were saved anew. Only positions near Beijing settle that order."""
    lines = _lines(text)
    for delimiter in DELIMITERS:
        for skipped, line in enumerate(lines[:HEADER_SEARCH]):
            if line.count(delimiter) >= 3 and len(line) < 200 and any(map(str.isdigit, line)):
                probe = _fields(lines[skipped:][:: len(lines) // 20 + 1], 4, delimiter)
                xy = np.column_stack([to_numbers(probe[2]), to_numbers(probe[3])])
                if ((abs(xy - (116.4, 39.9)) < 10) | (xy == 0)).all(axis=1).any():
                    return _fields(lines[skipped:], 4, delimiter)
                break
    return None


def _read_tdrive(rows: pd.DataFrame, name: str, options: ReadOptions) -> Batch:
    xy = np.column_stack([to_numbers(rows[2]), to_numbers(rows[3])])
    user = np.array([cell.strip() for cell in rows[0].tolist()], object)
    return Batch(xy, parse_times(rows[1], name, options, "Asia/Shanghai"), user)
