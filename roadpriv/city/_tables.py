"""The small tables that users write: classes of OpenStreetMap tags, and places of their own."""

from collections.abc import Iterable, Mapping
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from roadpriv._base import checks
from roadpriv._base.arrays import Ints
from roadpriv._base.errors import InputError, ParameterError
from roadpriv._files.plain_names import under_plain_name
from roadpriv._files.text import parse_table, plain_name, read_text, to_numbers
from roadpriv._files.unpacking import existing, readable
from roadpriv.city._projection import WGS84, point_array

TagClasses = dict[tuple[str, str], int]  # (key, value or "*") → class
_NAMES = {"longitude": "lon", "lng": "lon", "long": "lon", "x": "lon", "latitude": "lat", "y": "lat"}


def default_poi_classes() -> pd.DataFrame:
    """Give the table that rates OpenStreetMap tags from 1 (not sensitive) to 4, to edit and pass back.

    Its columns are key, value and class. A value of ``*`` covers every value that has no row of its own.

    >>> table = default_poi_classes()
    >>> table[table["value"] == "hospital"].values.tolist()
    [['amenity', 'hospital', 4], ['building', 'hospital', 4]]
    """
    with as_file(files(__package__) / "poi_classes.csv") as path:
        return pd.read_csv(path)


def read_tag_classes(source: Any) -> TagClasses:
    """Take a CSV file or DataFrame of key, value and class, or a mapping like ``{"amenity=bar": 3}``."""
    if source is None:
        source = default_poi_classes()
    elif isinstance(source, Mapping):
        rows = [(*str(tag).partition("=")[::2], rating) for tag, rating in source.items()]
        source = pd.DataFrame(rows, columns=["key", "value", "class"])
    table = _table(source, "The POI class table", ("key", "value", "class"))
    if table.empty:
        raise InputError("The POI class table has no rows.")
    keys, values = (
        table[name].fillna("").astype(str).str.normalize("NFKC").str.strip().str.lower() for name in ("key", "value")
    )
    odd = ~keys.str.fullmatch(r"[a-z0-9_:-]+") | ~values.str.fullmatch(r"\*|[\w:-]*")
    if odd.any():
        raise InputError(
            f"The POI class table, row {keys.index[odd][0]}: not an OpenStreetMap tag, such as amenity and bus_station."
        )
    result: TagClasses = {}
    for key, value, rating in zip(keys, values, ratings(table["class"], "The POI class table").tolist(), strict=True):
        if result.setdefault((key, value or "*"), rating) != rating:
            raise InputError(f"The POI class table gives {key}={value or '*'} two different classes.")
    return result


def read_places(source: Any, what: str) -> gpd.GeoDataFrame:
    """Take places as a GeoDataFrame, a vector or CSV file, or (lon, lat) or (lon, lat, class) tuples.

    Gives WGS84 geometry and `poi_class`, which is 4 unless the source rates the place.
    """
    if isinstance(source, str | Path) and Path(source).suffix.lower() not in {".csv", ".tsv", ".txt"}:
        source = read_vector(source)
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, gpd.GeoDataFrame):
        table = _plain_columns(source)
        shapes = in_degrees(source, what).geometry.array
        if (shapes.isna() | shapes.is_empty).any():
            raise InputError(f"{what}: a row has no geometry.")
    else:
        if not isinstance(source, str | Path | pd.DataFrame):
            source = _tuples(source, what)
        table = _table(source, what, ("lon", "lat"))
        lonlat = np.column_stack([to_numbers(table["lon"]), to_numbers(table["lat"])])
        bad = ~(np.abs(lonlat) <= (180, 90)).all(axis=1)
        if bad.any():
            raise InputError(f"{what}, row {table.index[bad][0]}: not a longitude and a latitude in degrees.")
        shapes = point_array(lonlat)
    rated = next((table[name] for name in ("class", "poiclass") if name in table), pd.Series(4, table.index))
    return gpd.GeoDataFrame({"poi_class": ratings(rated, what)}, geometry=shapes)


def read_vector(source: str | Path) -> gpd.GeoDataFrame:
    """Read a GeoJSON, GeoPackage, Shapefile or GeoParquet file."""
    path = existing(source)
    try:
        with under_plain_name(path) as plain:
            frame = gpd.read_parquet(plain) if "parquet" in path.suffix else pyogrio.read_dataframe(plain)
    except (RuntimeError, ValueError, OSError):
        frame = None
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(f"{readable(path.name)} is not a readable GeoJSON, GeoPackage, Shapefile or GeoParquet file.")
    return frame


def in_degrees(frame: gpd.GeoDataFrame, what: str) -> gpd.GeoDataFrame:
    """Reproject to WGS84. With no CRS, the coordinates must look like degrees already."""
    if frame.crs is not None:
        return frame.to_crs(WGS84)
    if len(frame) and (np.abs(frame.total_bounds) > (180, 90, 180, 90)).any():
        raise InputError(f"{what}: the coordinates are not degrees and there is no CRS. Set one with set_crs.")
    return frame.set_crs(WGS84)


def ratings(column: pd.Series, what: str) -> Ints:
    """Require classes from 1 to 4."""
    values = to_numbers(column)
    bad = ~np.isin(values, (1, 2, 3, 4))
    if bad.any():
        raise InputError(f"{what}, row {column.index[bad][0]}: the class must be 1, 2, 3 or 4.")
    return values.astype(np.int64)


def _tuples(source: Any, what: str) -> pd.DataFrame:
    try:
        rows = [tuple(row) for row in source]
    except TypeError:
        raise ParameterError(f"{what} must be a file, a GeoDataFrame or a list of (lon, lat) pairs.") from None
    rated = [(*checks.lon_lat(f"{what}: each", row[:2]), row[2] if len(row) > 2 else 4) for row in rows]
    return pd.DataFrame(rated, columns=["lon", "lat", "class"])


def _column_name(name: object) -> str:
    return _NAMES.get(plain_name(name), plain_name(name))


def _plain_columns(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table).rename(columns=_column_name)


def _table(source: Any, what: str, needed: tuple[str, ...]) -> pd.DataFrame:
    def is_header(names: Iterable[object]) -> bool:
        return {*needed} <= {_column_name(name) for name in names}

    if isinstance(source, str | Path):
        path = existing(source)
        source = parse_table(read_text(path), path.name, is_header)
        if source is not None and source.empty:
            raise InputError(f"{what}: {path.name} has no rows.")
    if not isinstance(source, pd.DataFrame) or not is_header(source.columns):
        raise InputError(f"{what} needs the columns {', '.join(needed)}.")
    table = _plain_columns(source)
    for name in (*needed, "class"):
        if (table.columns == name).sum() > 1:
            raise InputError(f"{what} has two columns for {name}.")
    return table
