"""Between degrees and a city's metres."""

from functools import lru_cache
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import Transformer

from roadpriv._base.arrays import Array, Floats

WGS84 = "EPSG:4326"
_EQUAL_AREA = 6933


def local_epsg(lonlat: Floats) -> int:
    """Choose the UTM zone of a map's middle. One zone serves the whole map, also past the zone's border."""
    turn = np.radians(lonlat[:, 0])
    lon = np.degrees(np.arctan2(np.median(np.sin(turn)), np.median(np.cos(turn))))
    return (32600 if np.median(lonlat[:, 1]) >= 0 else 32700) + int((lon + 180) // 6) % 60 + 1


@lru_cache(maxsize=16)
def _transformer(source: int, target: int) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def _transform(points: Floats, source: int, target: int) -> Floats:
    if len(points) == 1:  # pyproj takes a one-element array for a scalar
        return np.array([_transformer(source, target).transform(*points[0].tolist())])
    return np.column_stack(_transformer(source, target).transform(points[:, 0], points[:, 1]))


def to_metres(lonlat: Floats, epsg: int) -> Floats:
    """Project (longitude, latitude) rows. What the projection cannot hold lands far off any map."""
    return np.nan_to_num(_transform(lonlat, 4326, epsg), nan=1e9, posinf=1e9, neginf=-1e9)


def to_degrees(xy: Floats, epsg: int) -> Floats:
    """Give (longitude, latitude) rows."""
    return _transform(xy, epsg, 4326)


def shapes_to_degrees(shapes: Array, epsg: int) -> Array:
    """Give shapes in WGS84."""
    return shapely.transform(shapes, lambda xy: to_degrees(xy, epsg))


def square_kilometres(shape: Any) -> float:
    """Give the area of a WGS84 shape."""
    return shapely.transform(shape, lambda lonlat: _transform(lonlat, 4326, _EQUAL_AREA)).area / 1e6


def point_array(lonlat: Floats) -> gpd.array.GeometryArray:
    """Make a GeoDataFrame's WGS84 point column."""
    return gpd.points_from_xy(lonlat[:, 0], lonlat[:, 1], crs=WGS84)
