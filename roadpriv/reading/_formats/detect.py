"""Choosing a file's reader by its contents."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from roadpriv._base.errors import InputError
from roadpriv._files.documents import parse_json
from roadpriv._files.text import read_text
from roadpriv._files.unpacking import head, open_zip
from roadpriv.reading._formats import binary, geojson, timeline
from roadpriv.reading._formats.batch import Batch, NoTracksError
from roadpriv.reading._formats.delimited import read_delimited
from roadpriv.reading._formats.markup import read_markup
from roadpriv.reading._formats.table import find_columns, from_table, has_position
from roadpriv.reading._options import ReadOptions

_VECTOR_MARKS = (b"SQLite format 3", b"\x00\x00\x27\x0a")


def is_archive(path: Path) -> bool:
    """Tell a zip of files, KMZ included, from a workbook, which is also a zip."""
    if not head(path).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    with open_zip(path) as archive:
        return "[Content_Types].xml" not in archive.namelist()


def read_file(path: Path, name: str, options: ReadOptions) -> Iterator[Batch]:
    """Read one file that is no archive."""
    start = head(path)
    if start.startswith(b"PAR1"):
        yield from binary.read_parquet(path, name, options)
    elif start.startswith(b"PK\x03\x04"):
        yield binary.read_workbook(path, name, options)
    elif start.startswith(_VECTOR_MARKS):
        yield binary.read_vector(path, name, options)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    elif b"OSMHeader" in start[:32]:
        raise NoTracksError(name, "it is an OpenStreetMap extract")
    else:
        yield _read_text_file(read_text(path, options.encoding), path, name, options)


def _read_text_file(text: str, path: Path, name: str, options: ReadOptions) -> Batch:
    first = text.lstrip()[:1]
    if not first:
        raise NoTracksError(name, "it is empty")
    if first == "<":
        return read_markup(text, name, options)
    if first not in "{[":
        return read_delimited(text, path, name, options)
    document = parse_json(text.lstrip(), name)
    try:
        return _read_json(document, name, options)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"{name} starts like GeoJSON or a Timeline export, but a part has the wrong shape.") from None


def _read_json(document: Any, name: str, options: ReadOptions) -> Batch:
    if (features := geojson.features_of(document)) is not None:
        return geojson.read_geojson(document, features, name, options)
    if timeline.is_timeline(document):
        return timeline.read_timeline(document, name, options)
    first = document[0] if isinstance(document, list) and document else None
    if isinstance(first, dict) and has_position(find_columns(list(first), options)):
        return from_table(pd.DataFrame(document, dtype=object), name, options)
    raise NoTracksError(name, "it is JSON, but neither GeoJSON, a Timeline export nor a list of fixes")
