"""GeoJSON features as text, made a column at a time by Arrow's string functions."""

import json
from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from roadpriv._base.arrays import Array, runs

_DECIMALS = 7  # of a degree: about a centimetre
_VERTICES_AT_ONCE = 200_000  # bounds the memory that the text takes


def feature_blocks(frame: gpd.GeoDataFrame) -> Iterator[bytes]:
    """Write a frame's rows as features, one a line, in blocks that a comma and a new line must join."""
    shapes = frame.geometry.to_numpy()
    properties = {name: _value_texts(frame[name]) for name in frame.columns if name != frame.geometry.name}
    for rows in runs(np.cumsum(shapely.get_num_coordinates(shapes)) // _VERTICES_AT_ONCE):
        parts: list[Any] = ['{"type":"Feature","properties":{']
        for index, (name, texts) in enumerate(properties.items()):
            parts += [f"{',' if index else ''}{json.dumps(str(name))}:", texts[rows]]
        features = _join(*parts, '},"geometry":', _shape_texts(shapes[rows]), "}")
        yield _join_groups(features, np.array([len(features)]), ",\n")[0].as_buffer().to_pybytes()


def time_texts(times: pd.Series) -> pa.Array:
    """Write times in ISO 8601, in UTC."""
    values = times.dt.tz_convert(None).to_numpy("datetime64[ms]")
    fine = (values[~np.isnat(values)].astype(np.int64) % 1000).any()
    texts = pa.array(values if fine else values.astype("datetime64[s]"), from_pandas=True).cast(pa.string())
    return _join(pc.replace_substring(texts, " ", "T"), "Z")


def _value_texts(column: pd.Series) -> pa.Array:
    """Write each value as JSON. What is missing or infinite is null."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        texts = _join('"', time_texts(column), '"')
    elif column.dtype.kind in "biu":
        texts = pa.array(column).cast(pa.string())
    elif column.dtype.kind == "f":
        numbers = column.to_numpy(np.float64, na_value=np.nan)
        texts = pa.array(numbers, mask=~np.isfinite(numbers)).cast(pa.string())
        whole = pc.utf8_is_digit(pc.utf8_ltrim(texts, "-"))
        texts = pc.if_else(whole, _join(texts, ".0"), texts)  # or a GIS would take the column for integers
    elif pd.api.types.infer_dtype(column) in {"string", "categorical"}:
        codes, distinct = pd.factorize(column)
        texts = _dumps(distinct.tolist()).take(pa.array(codes, mask=codes < 0))
    else:
        texts = _dumps(column.astype(object).where(column.notna(), None).tolist())
    return texts.fill_null("null")


def _dumps(values: list[Any]) -> pa.Array:
    return pa.array(map(json.JSONEncoder(separators=(",", ":")).encode, values), pa.string())


def _shape_texts(shapes: Array) -> pa.Array:
    """Write geometries. Points and lines, which come in great numbers, are not left to GEOS's slow writer."""
    kinds, sizes = shapely.get_type_id(shapes), shapely.get_num_coordinates(shapes)
    if sizes.all() and (kinds == shapely.GeometryType.POINT).all():
        return _join('{"type":"Point","coordinates":[', _vertex_texts(shapes), "]}")
    if sizes.all() and (kinds == shapely.GeometryType.LINESTRING).all():
        return _join('{"type":"LineString","coordinates":[[', _join_groups(_vertex_texts(shapes), sizes, "],["), "]]}")
    rounded = shapely.transform(shapely.orient_polygons(shapes), lambda xy: xy.round(_DECIMALS))
    return pa.array(shapely.to_geojson(rounded), pa.string()).fill_null("null")


def _vertex_texts(shapes: Array) -> pa.Array:
    """Write each vertex as ``x,y``. Routes share most of their vertices, and each distinct one is written once."""
    vertices = shapely.get_coordinates(shapes).round(_DECIMALS)
    codes, distinct = pd.factorize(vertices.view(np.complex128).ravel(), use_na_sentinel=False)
    x, y = (pa.array(values).cast(pa.string()) for values in (distinct.real, distinct.imag))
    return _join(x, ",", y).take(codes)


def _join(*parts: Any) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _join_groups(texts: pa.Array, sizes: Array, separator: str) -> pa.Array:
    offsets = np.r_[0, np.cumsum(sizes)].astype(np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(offsets, texts), separator)
