"""Splitting large delimited text into slices of a table: by pyarrow where it is regular, else row by row."""

import csv
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from roadpriv._base.errors import InputError
from roadpriv._files.text import DELIMITERS, HEADER_SEARCH, IsHeader, check_width, rows_below, split_rows, whole_rows

_TEXT = pd.StringDtype("pyarrow")


class Header(NamedTuple):
    """How a table is laid out."""

    names: list[str]
    delimiter: str
    rows_above: int  # the first row of values


def first_rows(text: str, delimiter: str) -> list[list[str]]:
    """Split the rows among which a header may stand."""
    try:
        return list(islice(split_rows(text[: 2**20], delimiter), HEADER_SEARCH))
    except csv.Error:
        return []


def find_header(text: str, name: str, is_header: IsHeader) -> Header | None:
    """Find the delimiter and the header row."""
    for delimiter in DELIMITERS:
        for number, row in enumerate(first_rows(text, delimiter), 1):
            names = [cell.strip() for cell in row]
            if is_header(names):
                check_width(names, name)
                return Header(names, delimiter, number)
    return None


def table_slices(
    pieces: Iterator[str], header: Header, name: str, broken_off: Callable[[int], None]
) -> Iterator[pd.DataFrame]:
    """Give the rows of each piece as text, without empty rows and repeated headers.

    If the text ends in the middle of a row, `broken_off` is told how many fields that row has.
    """
    done = header.rows_above
    for number, piece in enumerate(pieces):
        try:
            text = piece if number else _below(piece, header)
            table = _regular(text, header)
            if table is None:
                rows = list(whole_rows(split_rows(text, header.delimiter), name, done + 1))
                if rows and not text.endswith("\n") and len(rows[-1]) < len(header.names):
                    broken_off(len(rows[-1]))
                table = rows_below(header.names, enumerate(rows, done + 1), name)
                done += len(rows)
            else:
                done += text.count("\n")
        except csv.Error as error:
            raise InputError(f"{name} is not a readable table: {error}.") from None
        yield table


def split_columns(text: str, width: int, delimiter: str) -> list[pa.Array] | None:
    """Split text in which every line has `width` fields. None if it is any less regular."""
    data = text.rstrip("\n").encode()
    if not data or f'{delimiter} "' in text or delimiter == " ":
        return None
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 2),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if b'"' in data and table.num_rows != data.count(b"\n") + 1:  # a quote may have swallowed rows
        return None
    return [column.combine_chunks() for column in table.columns]


def _below(text: str, header: Header) -> str:
    rows = split_rows(text[: 2**20], header.delimiter)
    for _ in islice(rows, header.rows_above):
        pass
    parts = text.split("\n", rows.line_num)
    return parts[-1] if len(parts) > rows.line_num else ""


def _regular(text: str, header: Header) -> pd.DataFrame | None:
    columns = split_columns(text, len(header.names), header.delimiter)
    if columns is None:
        return None
    for unwanted in ([""] * len(columns), header.names):
        same = True
        for column, cell in zip(columns, unwanted, strict=True):
            same = pc.and_(same, pc.equal(pc.utf8_trim_whitespace(column), cell))
            if not pc.any(same).as_py():
                break
        else:
            columns = [column.filter(pc.invert(same)) for column in columns]
    named = max(place for place, cell in enumerate(header.names) if cell) + 1
    table = pd.DataFrame({place: pd.array(columns[place], _TEXT) for place in range(named)}, copy=False)
    return table.set_axis(header.names[:named], axis=1)
