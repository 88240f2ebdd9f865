"""Roads and points of interest from an OpenStreetMap extract, however it was clipped."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import osmium
import shapely

from roadpriv._base.errors import InputError, count, warn
from roadpriv.city._networks import belongs, directions
from roadpriv.city._projection import WGS84
from roadpriv.city._roads import Roads

_Tags = dict[str, str]


@dataclass
class _Extract:
    """The parts of a file that matter."""

    roads: list[tuple[list[int], _Tags]] = field(default_factory=list)
    ways: dict[int, list[int]] = field(default_factory=dict)  # those that outline a POI
    pois: list[tuple[_Tags, list[int], list[int]]] = field(default_factory=list)  # tags, nodes, ways
    position: dict[int, tuple[float, float]] = field(default_factory=dict)

    def known_stretches(self, nodes: list[int]) -> Iterator[list[int]]:
        """Split a way where the file lacks its nodes."""
        return (list(stretch) for known, stretch in groupby(nodes, self.position.__contains__) if known)


def read_extract(
    path: Path, kind: str, name: str, network: str, poi_keys: Collection[str]
) -> tuple[Roads, gpd.GeoDataFrame]:
    """Read a file of kind "pbf" or "osm" (XML). The POIs come with their tags as columns."""
    try:
        extract = _scan(osmium.io.File(str(path), kind), network, poi_keys)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{name} is not a readable OpenStreetMap file: {error}.") from None
    links = _links(extract, network)
    if not links:
        raise InputError(f"{name} holds no roads of the {network!r} network. Try network='all' (--network all).")
    return _join_into_edges(links, extract), _poi_frame(extract, name)


def _scan(file: Any, network: str, poi_keys: Collection[str]) -> _Extract:
    """Read relations, ways and nodes in turn, so that their order in the file does not matter."""
    extract = _Extract()
    keys = {*poi_keys}

    def every(entity: Any) -> Any:
        return osmium.FileProcessor(file, entity)

    def tagged(entity: Any, *wanted: str) -> Any:
        return every(entity).with_filter(osmium.filter.KeyFilter(*wanted))

    def poi_tags(item: Any) -> _Tags:
        return {key: value for key, value in item.tags if key in keys or key == "name"}

    members: set[int] = set()
    for relation in tagged(osmium.osm.RELATION, *keys):
        nodes, ways = ([m.ref for m in relation.members if m.type == kind] for kind in "nw")
        extract.pois.append((poi_tags(relation), nodes, ways))
        members.update(ways)
    for way in every(osmium.osm.WAY) if members else ():
        if way.id in members:
            extract.ways[way.id] = [node.ref for node in way.nodes]
    for way in tagged(osmium.osm.WAY, "highway", *keys):
        tags, nodes = dict(way.tags), [node.ref for node in way.nodes]
        if belongs(tags, network):
            extract.roads.append((nodes, tags))
        if not keys.isdisjoint(tags):
            extract.ways[way.id] = nodes
            extract.pois.append((poi_tags(way), [], [way.id]))
    extract.pois += [(poi_tags(node), [node.id], []) for node in tagged(osmium.osm.NODE, *keys)]

    needed = {node for nodes, _ in extract.roads for node in nodes}
    needed.update(*extract.ways.values(), *(nodes for _, nodes, _ in extract.pois))
    for node in every(osmium.osm.NODE):
        if node.id in needed and (place := node.location).valid():
            extract.position[node.id] = (place.lon, place.lat)
    return extract


def _links(extract: _Extract, network: str) -> dict[tuple[int, int], str]:
    """Give the kind of road between each two successive nodes, in the directions of travel."""
    links = {}
    for nodes, tags in extract.roads:
        forward, backward = directions(tags, network)
        for stretch in extract.known_stretches(nodes):
            for a, b in pairwise(stretch):
                if forward and a != b:
                    links[a, b] = tags["highway"]
                if backward and a != b:
                    links[b, a] = tags["highway"]
    return links


def _join_into_edges(links: dict[tuple[int, int], str], extract: _Extract) -> Roads:
    """Join links into edges that run from one junction or dead end to the next."""
    after: dict[int, list[int]] = defaultdict(list)
    before: dict[int, list[int]] = defaultdict(list)
    for a, b in sorted(links):
        after[a].append(b)
        before[b].append(a)

    def is_bend(node: int) -> bool:
        ins, outs = before[node], after[node]
        return (len(ins) == len(outs) == 1 and ins != outs) or (len(ins) == 2 and ins == outs)

    nodes = sorted({*after, *before})
    bends = set(filter(is_bend, nodes))
    paths: list[list[int]] = []
    passed: set[int] = set()

    def walk_from(start: int) -> None:
        for second in after[start]:
            path = [start, second]
            while path[-1] in bends:
                onward = after[path[-1]]
                path.append(onward[0] if onward[0] != path[-2] else onward[1])
            paths.append(path)
            passed.update(path)

    for node in nodes:
        if node not in bends:
            walk_from(node)
    for node in nodes:  # rings with no junction on them
        if node not in passed:
            bends.discard(node)
            walk_from(node)

    index = {node: number for number, node in enumerate(node for node in nodes if node not in bends)}
    parallel: Counter[tuple[int, int]] = Counter()
    keys = []
    for path in paths:
        keys.append(parallel[path[0], path[-1]])
        parallel[path[0], path[-1]] += 1
    return Roads.from_degrees(
        node_ids=list(index),
        node_lonlat=np.array([extract.position[node] for node in index]),
        ends=np.array([(index[path[0]], index[path[-1]]) for path in paths]),
        keys=keys,
        highway=[links[path[0], path[1]] for path in paths],
        sizes=np.array([len(path) for path in paths]),
        vertex_lonlat=np.array([extract.position[node] for path in paths for node in path]),
    )


def _poi_frame(extract: _Extract, name: str) -> gpd.GeoDataFrame:
    shapes = [_shape(extract, nodes, ways) for _, nodes, ways in extract.pois]
    lost = sum(shape is None for shape in shapes)
    if lost:
        warn(f"{name} names {count(lost, 'place')} of which it holds no point; left out.")
    return gpd.GeoDataFrame([tags for tags, _, _ in extract.pois], geometry=shapes, crs=WGS84)


def _shape(extract: _Extract, nodes: list[int], ways: list[int]) -> Any:
    """Give the area that the ways enclose, with whatever of the POI lies outside it."""
    stretches = [[node] for node in nodes if node in extract.position]
    stretches += [stretch for way in ways for stretch in extract.known_stretches(extract.ways.get(way, []))]
    parts = [
        (shapely.LineString if len(stretch) > 1 else shapely.Point)([extract.position[node] for node in stretch])
        for stretch in stretches
    ]
    if not parts or not ways:
        return shapely.union_all(parts) if len(parts) > 1 else next(iter(parts), None)
    outline = shapely.union_all(parts)
    return shapely.union_all([shapely.build_area(outline), outline])
