"""Formats that other libraries decode: GeoPackage, Shapefile, (Geo)Parquet and xlsx."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import geopandas as gpd
import pandas as pd
import pyarrow.parquet as pq
import pyogrio

from roadpriv._base import limits
from roadpriv._base.errors import InputError
from roadpriv._files.text import table_below_header
from roadpriv._files.unpacking import open_zip
from roadpriv.reading._formats.batch import Batch, NoTracksError
from roadpriv.reading._formats.table import find_columns, from_table, has_position, no_position
from roadpriv.reading._options import ReadOptions

_PARQUET_ROWS = 100_000


@contextmanager
def _decoding(name: str, kind: str) -> Iterator[None]:
    """Report whatever the decoding library raises as damage."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is a damaged or incomplete {kind} ({type(error).__name__}).") from None


def _choose(names: list[str], suitable: list[str], name: str, options: ReadOptions) -> str:
    if options.layer is None and len(suitable or names) == 1:
        return (suitable or names)[0]
    if options.layer not in names:
        raise InputError(f"{name} holds {', '.join(suitable or names) or 'nothing'}. Choose with layer (--layer).")
    return str(options.layer)


def read_vector(path: Path, name: str, options: ReadOptions) -> Batch:
    """Read a GeoPackage's or Shapefile's layer of points."""
    with _decoding(name, "GeoPackage or Shapefile (which needs its .shx and .dbf)"):
        layers = pyogrio.list_layers(path).tolist()
        points = [layer for layer, kind in layers if kind and "Point" in kind]
        layer = _choose([layer for layer, _ in layers], points, name, options)
        frame = pyogrio.read_dataframe(path, layer=layer, encoding=options.encoding if path.suffix == ".shp" else None)
        fields = pyogrio.read_info(path, layer=layer)
    found = find_columns(list(frame.columns), options)
    times = frame.columns[found["time"]] if "time" in found else None
    if dict(zip(fields["fields"], fields["dtypes"], strict=True)).get(times) == "datetime64[D]":
        raise InputError(f"{name}: the column {times} holds dates with no time of day. Store the times as text.")
    return from_table(frame, name, options)


def read_parquet(path: Path, name: str, options: ReadOptions) -> Iterator[Batch]:
    """Read a slice at a time. Folders named ``column=value`` count as columns."""
    partition = dict(unquote(part).split("=", 1) for part in path.parent.parts if "=" in part)
    with _decoding(name, "Parquet file"), pq.ParquetFile(path) as file:
        if not file.metadata.num_rows:
            raise NoTracksError(name, "it has no rows")
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        for rows in file.iter_batches(_PARQUET_ROWS):
            table = rows.to_pandas(ignore_metadata=True).rename(columns={"__index_level_0__": "t"})
            table = table.assign(**{key: value for key, value in partition.items() if key not in table})
            yield from_table(_with_geometry(table, geo) if geo else table, name, options)


def _with_geometry(table: pd.DataFrame, geo: dict[str, Any]) -> pd.DataFrame:
    column = geo["primary_column"]
    cells, crs = table.pop(column), geo["columns"][column].get("crs", "EPSG:4326")
    if geo["columns"][column]["encoding"] == "point":
        xy = pd.DataFrame([cell or {} for cell in cells], columns=["x", "y"])
        return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(xy["x"], xy["y"]), crs=crs)
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries.from_wkb(cells), crs=crs)


def read_workbook(path: Path, name: str, options: ReadOptions) -> Batch:
    """Read the sheet that holds fixes."""
    import openpyxl

    def is_header(row: Any) -> bool:
        return has_position(find_columns(row, options))

    with open_zip(path), _decoding(name, "workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        tables = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # writers often declare them wrongly
            rows = (row[: limits.COLUMNS + 1] for row in sheet.iter_rows(values_only=True))
            tables[sheet.title] = table_below_header(rows, name, is_header, delimited=False)
    suitable = [title for title, table in tables.items() if table is not None]
    table = tables[_choose(list(tables), suitable, name, options)] if suitable else None
    if table is None:
        raise no_position(name)
    return from_table(table, name, options)
