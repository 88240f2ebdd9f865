"""A city's saved form."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from roadpriv._base import checks, store
from roadpriv._base.arrays import Array, Ints
from roadpriv._base.errors import InputError
from roadpriv.city._locations import Locations
from roadpriv.city._networks import NETWORKS
from roadpriv.city._roads import Roads, id_array

_ROAD_ARRAYS = ("node_xy", "tail", "head", "highway", "vertex_start", "vertex_xy")


class Parts(NamedTuple):
    """All that defines a city. Locations are stored, not cut anew, so that profiles keep fitting."""

    roads: Roads
    locations: Locations
    pois: gpd.GeoDataFrame
    classes: Ints  # the semantic class of each location
    cell_size: float | None
    network: str


def pack(parts: Parts) -> tuple[dict[str, Any], dict[str, Array]]:
    """Give the header and the arrays."""
    roads, locations, pois = parts.roads, parts.locations, parts.pois
    header = {
        "epsg": roads.epsg,
        "cell_size": parts.cell_size,
        "network": parts.network,
        "node_ids": _plain(roads.node_ids),
        "edge_keys": _plain(roads.keys),
        "pois": {name: pois[name].tolist() for name in ("name", "tag", "poi_class")}
        | {"wkb": shapely.to_wkb(pois.geometry.to_numpy(), hex=True).tolist()},
    }
    arrays = {name: getattr(roads, name) for name in _ROAD_ARRAYS}
    arrays |= {"location_xy": locations.xy, "squares": locations.squares, "links": locations.links}
    return header, arrays | {"classes": parts.classes}


def unpack(header: dict[str, Any], arrays: dict[str, Array]) -> Parts:
    """Rebuild and check the parts, inside `store.load`."""
    roads = Roads(
        epsg=int(header["epsg"]),
        node_ids=id_array([_hashable(item) for item in header["node_ids"]]),
        keys=id_array([_hashable(item) for item in header["edge_keys"]]),
        **{name: arrays[name] for name in _ROAD_ARRAYS},
    )
    locations = Locations(arrays["location_xy"], arrays["squares"], arrays["links"])
    cell_size = None if header["cell_size"] is None else checks.number("cell_size", header["cell_size"])
    edges, n = len(roads.tail), len(locations.xy)
    for xy in (roads.node_xy, roads.vertex_xy, locations.xy):
        store.require(xy.dtype == np.float64 and xy.shape[1:] == (2,) and np.isfinite(xy).all())
    store.require_indices(np.r_[roads.tail, roads.head], len(roads.node_xy))
    store.require_indices(roads.vertex_start, len(roads.vertex_xy) + 1)
    store.require_indices(locations.links, n)
    store.require(edges == len(roads.head) == len(roads.keys) == len(roads.highway) == len(roads.vertex_start) - 1)
    store.require((np.diff(roads.tail) >= 0).all() and (np.diff(roads.vertex_start) >= 2).all())
    store.require(len(roads.node_ids) == len(roads.node_xy) and len(arrays["classes"]) == n)
    store.require(len(locations.squares) == n if cell_size else len(roads.node_xy) == n)
    table = dict(header["pois"])
    shapes = shapely.from_wkb(np.array(table.pop("wkb"), object))
    pois = gpd.GeoDataFrame(table, geometry=shapes, crs=roads.epsg).astype(
        {"name": str, "tag": str, "poi_class": "int64"}
    )
    return Parts(
        roads, locations, pois, arrays["classes"], cell_size, checks.choice("network", header["network"], NETWORKS)
    )


def load(path: str | Path) -> Parts:
    """Read a saved city."""
    with store.load(path, "city") as (header, arrays):
        return unpack(header, arrays)


def _plain(ids: Array) -> list[Any]:
    try:
        return json.loads(json.dumps(ids.tolist(), default=np.generic.item))
    except TypeError:
        raise InputError("Only numbers, text and tuples of them can be saved as node ids and edge keys.") from None


def _hashable(item: Any) -> Any:
    return tuple(map(_hashable, item)) if isinstance(item, list) else item
