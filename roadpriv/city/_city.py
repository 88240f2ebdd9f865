"""`City`: one map, cut into locations."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import networkx as nx
import numpy as np
import shapely
from pyproj import CRS

from roadpriv._base import checks, store
from roadpriv._base.arrays import Array, Floats, Ints, distances
from roadpriv._base.errors import InputError, ParameterError, warn
from roadpriv._base.output import whole_folder
from roadpriv._base.unpacking import existing
from roadpriv._drawing.mappable import Mappable
from roadpriv._drawing.scene import Layer, Scene
from roadpriv.city import _saving, _views
from roadpriv.city._files import read_map
from roadpriv.city._graphs import roads_from_graph
from roadpriv.city._locations import cut_into_locations
from roadpriv.city._networks import NETWORKS
from roadpriv.city._pois import classify, counting_points, query_tags
from roadpriv.city._projection import to_degrees, to_metres
from roadpriv.city._roads import Roads
from roadpriv.city._saving import Parts
from roadpriv.city._search import nearest_streets
from roadpriv.city._tables import TagClasses, read_tag_classes, read_vector

OFF_MAP = -1  # the location of a fix that is withheld
_ON_ROAD = 60.0  # metres within which a lone fix counts as on a road
_ON_MAP = 1000.0  # metres from the nearest location


class City(Mappable):
    """A city's roads, its points of interest, and the locations that can be released.

    Build one with `from_place`, `from_bbox`, `from_file` or `from_graph`, which share these options.

    Parameters
    ----------
    cell_size
        The side of a location's square, in metres. With None, every intersection is a location.
    network
        "drive", "walk", "bike" or "all": which ways count, and how fast the attacker thinks people go.
    poi_classes
        A CSV file, DataFrame or mapping that replaces `default_poi_classes`.
    """

    def __init__(self, _parts: Parts) -> None:
        if not isinstance(_parts, Parts):
            raise ParameterError("Build a City with City.from_place, from_bbox, from_file or from_graph.")
        self._parts = _parts
        self._roads = _parts.roads
        self._xy = _parts.locations.xy

    @classmethod
    def from_place(
        cls, place: str, *, cell_size: float | None = 200, network: str = "drive", poi_classes: Any = None
    ) -> "City":
        """Download a named place, such as "Porto, Portugal". OpenStreetMap's servers see the name."""
        from roadpriv.city._download import download, outline_of

        classes = _check_options(cell_size, network, poi_classes)
        return cls._build(*download(outline_of(place), network, query_tags(classes)), classes, cell_size, network)

    @classmethod
    def from_bbox(
        cls, bbox: Any, *, cell_size: float | None = 200, network: str = "drive", poi_classes: Any = None
    ) -> "City":
        """Download a (west, south, east, north) box.

        The servers see the box, and so does every reader of a release: never fit it to a private track.
        """
        from roadpriv.city._download import download

        outline = shapely.box(*checks.box(bbox))
        classes = _check_options(cell_size, network, poi_classes)
        return cls._build(*download(outline, network, query_tags(classes)), classes, cell_size, network)

    @classmethod
    def from_file(
        cls,
        path: str | Path,
        *,
        pois: Any = None,
        cell_size: float | None = 200,
        network: str = "drive",
        poi_classes: Any = None,
    ) -> "City":
        """Read an .osm, .osm.bz2, .osm.pbf or GraphML file.

        `pois`, a GeoDataFrame or vector file with OpenStreetMap tags as columns, replaces the file's own.
        """
        classes = _check_options(cell_size, network, poi_classes)
        path = existing(path)
        if store.is_saved(path):
            raise InputError(f"{path.name} was saved by roadpriv. Open it with City.load or Profile.load.")
        roads, own = read_map(path, network, {key for key, _ in classes})
        return cls._build(roads, own if pois is None else pois, classes, cell_size, network)

    @classmethod
    def from_graph(
        cls, G: Any, pois: Any = None, *, cell_size: float | None = 200, network: str = "drive", poi_classes: Any = None
    ) -> "City":
        """Take an osmnx graph as it is, with its node ids and edge keys, and POIs as osmnx gives them."""
        classes = _check_options(cell_size, network, poi_classes)
        return cls._build(roads_from_graph(G), pois, classes, cell_size, network)

    @classmethod
    def _build(cls, roads: Roads, pois: Any, classes: TagClasses, cell_size: float | None, network: str) -> "City":
        size = None if cell_size is None else float(cell_size)
        locations = cut_into_locations(roads, size)
        rated = classify(read_vector(pois) if isinstance(pois, str | Path) else pois, classes, roads.epsg)
        city = cls(Parts(roads, locations, rated, np.ones(len(locations.xy), np.int64), size, network))
        touched, poi = city._touching(rated.geometry.to_numpy())
        if len(rated) and not len(poi):
            warn("None of the points of interest lies on the map. Are their axes swapped, or is their CRS wrong?")
        np.maximum.at(city._parts.classes, touched, rated["poi_class"].to_numpy()[poi])
        return city

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the city to one file, which every later version can load."""
        store.save(path, "city", *_saving.pack(self._parts), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | Path) -> "City":
        """Read a city that `save` wrote."""
        return cls(_saving.load(path))

    def export(self, out: str | Path, *, overwrite: bool = False) -> Path:
        """Write roads, locations, G and POIs to ``out/public`` as GeoJSON, with QGIS styles."""
        with whole_folder(out, overwrite=overwrite, sides=["public"]) as draft:
            _views.write_city_layers(self._parts, draft / "public")
        return Path(out)

    @property
    def cell_size(self) -> float | None:
        """The side of a location's square in metres, or None if the locations are intersections."""
        return self._parts.cell_size

    @property
    def network(self) -> str:
        """The kind of network: "drive", "walk", "bike" or "all"."""
        return self._parts.network

    @property
    def crs(self) -> CRS:
        """The city's metric CRS: the UTM zone of its middle."""
        return CRS.from_epsg(self._roads.epsg)

    @cached_property
    def locations(self) -> gpd.GeoDataFrame:
        """The n locations, as points on roads in `crs`, with the semantic class `poi_class` of each."""
        frame = gpd.GeoDataFrame({"poi_class": self._parts.classes}, geometry=shapely.points(self._xy), crs=self.crs)
        return frame.rename_axis("location")

    @cached_property
    def graph(self) -> "nx.DiGraph[int]":
        """G: an edge i → j wherever a road leads from location i into j, with `weight` in metres."""
        graph: nx.DiGraph[int] = nx.DiGraph(crs=self.crs)
        graph.add_nodes_from((i, {"x": x, "y": y}) for i, (x, y) in enumerate(self._xy.tolist()))
        source, target = self._parts.locations.links.T
        weight = distances(self._xy[source], self._xy[target])
        graph.add_weighted_edges_from(zip(source.tolist(), target.tolist(), weight.tolist(), strict=True))
        return graph

    @property
    def roads(self) -> gpd.GeoDataFrame:
        """The directed edges of the street network in `crs`: u, v, key, highway and geometry."""
        frame = _views.edge_frame(self._roads, np.arange(len(self._roads.tail)))
        frame.insert(3, "highway", self._roads.highway)
        return frame.set_geometry(self._roads.lines, crs=self.crs)

    @property
    def pois(self) -> gpd.GeoDataFrame:
        """The rated points of interest in `crs`: name, tag, poi_class and geometry."""
        return self._parts.pois.copy()

    @cached_property
    def _lonlat(self) -> Floats:
        return self._degrees(self._xy).round(7)

    @cached_property
    def _spacing(self) -> float:
        """The usual distance between neighbouring locations."""
        return self.cell_size or max(float(np.median(self._parts.locations.tree.query(self._xy, k=2)[0][:, 1])), 1.0)

    @cached_property
    def _fingerprint(self) -> str:
        """Equal for cities whose locations, links and classes are the same."""
        arrays = (np.round(self._xy, 1), self._parts.locations.links, self._parts.classes)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays) + self.network.encode()).hexdigest()

    @cached_property
    def _road_layer(self) -> Layer:
        return _views.road_layer(self._roads)

    def _metres(self, lonlat: Floats) -> Floats:
        return to_metres(lonlat, self._roads.epsg)

    def _degrees(self, xy: Floats) -> Floats:
        return to_degrees(xy, self._roads.epsg)

    def _nearest(self, xy: Floats) -> Ints:
        """Give the nearest location of each point, or `OFF_MAP`."""
        reach = max(_ON_MAP, 1.5 * self._spacing)
        gap, nearest = self._parts.locations.tree.query(xy, distance_upper_bound=reach)
        return np.where(np.isfinite(gap), nearest, OFF_MAP)

    def _on_road(self, edges: Ints, offsets: Floats) -> Ints:
        """Give the location of each road position."""
        roads = self._roads
        if self.cell_size is None:
            return np.where(offsets <= roads.network.length[edges] / 2, roads.tail[edges], roads.head[edges])
        return self._parts.locations.in_square(roads.points_at(edges, offsets), self.cell_size)

    def _locate(self, xy: Floats) -> Ints:
        """Give the location of each lone fix: that of the nearest road if one is close, else the nearest."""
        edges, offsets, _ = nearest_streets(self._roads.grid, xy, _ON_ROAD, 1)
        close = edges[:, 0] >= 0
        result = np.empty(len(xy), np.int64)
        result[close] = self._on_road(edges[close, 0], offsets[close, 0])
        result[~close] = self._nearest(xy[~close])
        return result

    def _touching(self, shapes: Array) -> tuple[Ints, Ints]:
        """Pair locations with shapes: the square that a shape lies in, and where a visitor's fix would go."""
        xy, owner = counting_points(shapes, self._spacing, self._xy)
        location = self._locate(xy)
        xy, owner, location = (array[location != OFF_MAP] for array in (xy, owner, location))
        if self.cell_size is None:
            return location, owner
        return np.r_[location, self._parts.locations.in_square(xy, self.cell_size)], np.r_[owner, owner]

    def _scene(self) -> Scene:
        return _views.city_scene(self._parts)

    def _facts(self) -> dict[str, object]:
        kind = f"cells of {self.cell_size:g} m" if self.cell_size else "intersections"
        kilometres = self._roads.network.length[self._roads.streets].sum() / 1000
        classes = self._parts.pois["poi_class"]
        return {
            "Locations": f"{len(self._xy):,} {kind}",
            "Roads": f"{kilometres:,.0f} km ({self.network})",
            "Points of interest": f"{len(classes):,} ({(classes == 4).sum():,} of class 4)",
            "CRS": f"EPSG:{self._roads.epsg}",
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to workers without the caches."""
        return City, (self._parts,)


def check_city(city: Any) -> None:
    """Require a `City`."""
    checks.instance("city", city, City, 'rp.City.from_file("city.osm.pbf")')


def _check_options(cell_size: float | None, network: str, poi_classes: Any) -> TagClasses:
    if cell_size is not None:
        checks.number("cell_size", cell_size)
    checks.choice("network", network, NETWORKS)
    return read_tag_classes(poi_classes)


def open_city(
    *, osm: str | Path | None = None, place: str | None = None, bbox: Any = None, pois: Any = None, **options: Any
) -> City:
    """Build the city that a command line or a study file names. `osm` may also be a saved city."""
    if sum(source is not None for source in (osm, place, bbox)) != 1:
        raise ParameterError("Name the map with exactly one of --osm FILE, --place NAME and --bbox W,S,E,N.")
    if osm is None and pois is not None:
        raise ParameterError("--pois goes with --osm; a download brings its own points of interest.")
    if osm is None:
        return City.from_bbox(bbox, **options) if place is None else City.from_place(place, **options)
    if not store.is_saved(existing(osm)):
        return City.from_file(osm, pois=pois, **options)
    city = City.load(osm)
    for name, value in (options | {"pois": pois} if pois else options).items():
        if name not in {"cell_size", "network"} or value != getattr(city, name):
            raise ParameterError(f"{Path(osm).name} is a saved city, whose {name} cannot be changed.")
    return city
