"""Decoding text files and splitting them into tables, as people really save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from roadpriv._base import limits
from roadpriv._base.arrays import Floats
from roadpriv._base.errors import InputError, ParameterError, warn
from roadpriv._files.unpacking import check_size, head

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = (",", ";", "\t", "|", " ")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
HEADER_SEARCH = 50  # rows in which a header may stand, below titles and notes

IsHeader = Callable[[Sequence[str]], bool]


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a file by its byte-order mark or XML declaration, else as UTF-8.

    Bytes that are not UTF-8 are taken for Windows-1252, with a warning.
    """
    start = head(path)
    check_size(path, path.stat().st_size)
    named = encoding or _marked_encoding(start)
    try:
        text = path.read_bytes().decode(named or "utf-8", "strict" if named else "surrogateescape")
    except (UnicodeError, LookupError):
        raise InputError(
            f"{path.name} is not the {named} text that it is said to be. Check encoding (--encoding)."
        ) from None
    if "\0" in text:
        raise InputError(f"{path.name} is neither text nor a binary format that roadpriv reads.")
    if not text.isascii() and re.search("[\udc80-\udcff]", text):
        warn(f"{path.name} is not UTF-8, and was read as Windows-1252. If names look wrong, set encoding (--encoding).")
        text = text.translate(_WINDOWS_1252)
    return text.lstrip("\ufeff").rstrip("\x1a")


def check_encoding(encoding: str) -> None:
    """Require the name of a text encoding."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError):
        raise ParameterError(f"encoding {encoding!r} is unknown; try utf-8, cp1252 or gb18030.") from None


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", start)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def plain_name(name: object) -> str:
    """Reduce a header to its letters and digits, without any unit in brackets.

    >>> plain_name(" Latitude (°N) "), plain_name("USER_ID")
    ('latitude', 'userid')
    """
    text = unicodedata.normalize("NFKC", str(name)[:200]).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*?[)\]]", "", text))


def split_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """Split delimited text into rows of fields."""
    csv.field_size_limit(max(csv.field_size_limit(), 2**26))  # a whole trip can stand in one field
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def parse_table(text: str, name: str, is_header: IsHeader) -> pd.DataFrame | None:
    """Find the delimiter and the header row, and give the rows below as text. None if no row is a header."""
    for delimiter in DELIMITERS:
        try:
            if any(is_header(row) for row in islice(split_rows(text[: 2**20], delimiter), HEADER_SEARCH)):
                return table_below_header(_whole_rows(split_rows(text, delimiter), name), name, is_header)
        except csv.Error as error:
            raise InputError(f"{name} is not a readable table: {error}.") from None
    return None


def _whole_rows(rows: Iterable[list[str]], name: str) -> Iterator[list[str]]:
    """Pass rows on, unless a quote that never closes has swallowed the rows after it into one field."""
    for number, row in enumerate(rows, 1):
        for field in row:
            if "\n" in field and any(
                line.count(mark) >= max(len(row) - 1, 2) for line in field.split("\n")[1:] for mark in ",;\t"
            ):
                raise InputError(f"{name}, row {number}: a quote is opened and never closed.")
        yield row


def table_below_header(
    rows: Iterable[Sequence[Any]], name: str, is_header: IsHeader, *, delimited: bool = True
) -> pd.DataFrame | None:
    """Skip titles, empty rows and repeated headers. The index is each row's number in the file."""
    numbered = enumerate(rows, 1)
    for _, raw_header in islice(numbered, HEADER_SEARCH):
        header = ["" if cell is None else str(cell).strip() for cell in raw_header]
        if is_header(header):
            break
    else:
        return None
    width = len(header)
    if width > limits.COLUMNS:
        raise InputError(f"{name} has more than the limit of {limits.COLUMNS:,} columns.")
    named = max(index for index, cell in enumerate(header) if cell) + 1
    numbers, kept = [], []
    for number, row in numbered:
        if _blank(row) or row == raw_header:
            continue
        if delimited and len(row) > width and not _blank(row[width:]):
            raise InputError(
                f"{name}, row {number}: {len(row)} fields under a header of {width}. "
                "Quote values that hold the delimiter, such as numbers with decimal commas."
            )
        numbers.append(number)
        kept.append(row if len(row) == named else [*row[:named], *[None] * (named - len(row))])
    return pd.DataFrame(kept, columns=header[:named], index=numbers, dtype=object)


def _blank(cells: Sequence[Any]) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in cells)


def to_numbers(values: pd.Series) -> Floats:
    """Read numbers with a decimal point or comma. Anything else becomes NaN.

    >>> to_numbers(pd.Series(["41,15", " −8.6° ", "1.234,5", "n/a"])).tolist()
    [41.15, -8.6, 1234.5, nan]
    """
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(np.float64, na_value=np.nan)
    cells = values.to_numpy(object)
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        return np.array([_to_number(cell) for cell in cells], np.float64)


def _to_number(cell: object) -> float:
    text = re.sub(r"[\s°'’]", "", unicodedata.normalize("NFKC", str(cell))).replace("−", "-")
    if "," in text and "." in text:  # whichever comes last is the decimal mark
        text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def inert(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    >>> inert(pd.DataFrame({"id": ["=1+1", "a"], "n": [-1, 2]})).to_dict("list")
    {'id': ["'=1+1", 'a'], 'n': [-1, 2]}
    """
    table = table.copy()
    for column in table.columns:
        if table[column].dtype == object or pd.api.types.is_string_dtype(table[column]):
            table[column] = table[column].map(
                lambda cell: f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
            )
    return table
