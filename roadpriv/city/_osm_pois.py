"""An extract's points of interest, each with its shape, however the extract was clipped."""

from collections.abc import Sequence
from itertools import chain, groupby
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from roadpriv._base.errors import count, warn
from roadpriv.city._extract import Extract
from roadpriv.city._projection import WGS84

_ORDER = {"relation": 0, "way": 1, "node": 2}


def build_pois(extract: Extract, name: str) -> gpd.GeoDataFrame:
    """Give the POIs with their tags as columns, in an order that does not depend on the source's."""
    keys = sorted(extract.pois, key=lambda key: (_ORDER[key[0]], key[1]))
    outlines = [
        [extract.way_nodes.get(number, ()) if kind == "way" else (number,) for kind, number in extract.parts(key)]
        for key in keys
    ]
    nodes = np.unique(np.fromiter(chain.from_iterable(chain.from_iterable(outlines)), np.int64))
    lonlat = extract.positions(nodes)
    known = ~np.isnan(lonlat[:, 0])
    position = dict(zip(nodes[known].tolist(), lonlat[known].tolist(), strict=True))
    shapes = _shapes([_known_stretches(lines, position) for lines in outlines])
    if lost := sum(shape is None for shape in shapes):
        warn(f"{name} names {count(lost, 'place')} of which it holds no point; left out.")
    return gpd.GeoDataFrame([extract.pois[key] for key in keys], geometry=shapes, crs=WGS84)


def _known_stretches(lines: list[Sequence[int]], position: dict[int, list[float]]) -> list[list[list[float]]]:
    """Give the coordinates of lines, split where nodes are missing."""
    return [
        [position[node] for node in stretch]
        for line in lines
        for known, stretch in groupby(line, position.__contains__)
        if known
    ]


def _shapes(outlines: list[list[list[list[float]]]]) -> list[Any]:
    """Make the lone points, which are most, in one call."""
    is_point = [len(stretches) == 1 and len(stretches[0]) == 1 for stretches in outlines]
    lone = [stretches[0][0] for stretches, point in zip(outlines, is_point, strict=True) if point]
    points = iter(shapely.points(np.reshape(lone, (-1, 2))))
    return [next(points) if point else _shape(stretches) for stretches, point in zip(outlines, is_point, strict=True)]


def _shape(stretches: list[list[list[float]]]) -> Any:
    """Give the area that the stretches enclose, with whatever of them lies outside it."""
    if not stretches:
        return None
    parts = [
        shapely.LineString(line) if any(point != line[0] for point in line) else shapely.Point(line[0])
        for line in stretches
    ]
    outline = shapely.union_all(parts)
    return shapely.union_all([shapely.build_area(outline), outline])
