"""Reading OpenStreetMap's PBF files, through osmium."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import osmium
from osmium.osm import NODE, RELATION, WAY

from roadpriv._base.errors import InputError
from roadpriv.city._extract import Element, Extract

_KINDS = {"n": "node", "w": "way", "r": "relation"}


def read_pbf(path: Path, name: str, extract: Extract) -> None:
    """Read relations, ways and nodes in turn, so that only the ones that are needed reach Python."""
    try:
        file = _File(path)
        _read_relations(file, extract)
        _read_ways(file, extract)
        _read_nodes(file, extract)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{name} is not a readable OpenStreetMap file: {error}.") from None


class _File:
    """A PBF file that can be read several times."""

    def __init__(self, path: Path) -> None:
        path = path.absolute()
        # osmium takes only UTF-8 paths, and on Windows only ASCII is safe.
        self._bytes = None if str(path).isascii() else path.read_bytes()
        self._source: Any = (
            osmium.io.File(str(path), "pbf") if self._bytes is None else osmium.io.FileBuffer(self._bytes, "pbf")
        )
        self.has_history = osmium.FileProcessor(self._source).header.has_multiple_object_versions

    def every(self, entity: Any, *handlers: Any) -> Iterator[Any]:
        """Give the objects of one type that pass the handlers."""
        processor = osmium.FileProcessor(self._source, entity)
        for handler in handlers:
            processor.with_filter(handler)
        return iter(processor)

    def tagged(self, entity: Any, keys: set[str], *handlers: Any) -> Iterator[Any]:
        """Give the objects that have one of the keys. In a history, any version may undo an earlier one's tags."""
        return self.every(entity, *handlers, *([] if self.has_history else [osmium.filter.KeyFilter(*keys)]))


def _element(kind: str, item: Any) -> Element:
    tags = dict(islice(item.tags, len(item.tags)))  # to run off the end would cost a C++ exception each time
    return {"type": kind, "id": item.id, "version": item.version, "visible": item.visible, "tags": tags}


def _read_relations(file: _File, extract: Extract) -> None:
    def add(relation: Any) -> list[int]:
        members = [{"type": _KINDS[member.type], "ref": member.ref} for member in relation.members]
        element = _element("relation", relation) | {"members": members}
        extract.add(element)
        return [member["ref"] for member in members if member["type"] == "relation"]

    nested: set[int] = set()
    for relation in file.tagged(RELATION, extract.poi_keys):
        inner = add(relation)
        if ("relation", relation.id) in extract.pois:
            nested.update(inner)
    seen: set[int] = set()
    while wanted := nested - seen:
        seen |= wanted
        for relation in file.every(RELATION):
            if relation.id in wanted:
                nested.update(add(relation))


def _read_ways(file: _File, extract: Extract) -> None:
    members = {number for key in extract.pois for kind, number in extract.parts(key) if kind == "way"}
    for way in file.every(WAY) if members else file.tagged(WAY, {"highway", *extract.poi_keys}):
        element = _element("way", way)
        if file.has_history or "highway" in element["tags"] or way.id in members or extract.is_poi(element["tags"]):
            nodes = list(way.nodes)
            extract.add(element | {"nodes": [node.ref for node in nodes]})
            if nodes and (nodes[0].location.valid() or nodes[-1].location.valid()):  # locations stand on the ways
                for node in nodes:
                    _add_position(extract, node.ref, node.location)


def _read_nodes(file: _File, extract: Extract) -> None:
    index = osmium.index.create_map("flex_mem")
    indexer = osmium.NodeLocationsForWays(index)
    indexer.ignore_errors()
    for node in file.tagged(NODE, extract.poi_keys, indexer):
        extract.add(_element("node", node))
        _add_position(extract, node.id, node.location)
    if file.has_history:
        return  # every node has been seen
    next(file.every(WAY, indexer), None)  # the first way makes osmium sort its index

    needed = extract.needed_nodes()
    extract.add_positions(_look_up(index, needed))
    if min(needed, default=0) < 0:  # drawn in an editor; the index does not hold these
        for node in file.every(NODE):
            if node.id < 0:
                _add_position(extract, node.id, node.location)


def _look_up(index: Any, nodes: set[int]) -> dict[int, tuple[float, float]]:
    found = {}
    for node in nodes:
        try:
            location = index.get(node) if node >= 0 else None
        except KeyError:
            continue  # clipped away
        if location is not None:
            found[node] = location.lon_without_check(), location.lat_without_check()
    return found


def _add_position(extract: Extract, node: int, location: Any) -> None:
    if location.valid():
        extract.add_position(node, location.lon, location.lat)
