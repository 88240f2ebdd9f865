"""Telling what kind of map file a path holds, and reading it."""

import tempfile
from pathlib import Path

import geopandas as gpd

from roadpriv._base.errors import InputError
from roadpriv._files.documents import check_xml_start, parse_json
from roadpriv._files.text import read_text
from roadpriv._files.unpacking import decompress, head, is_compressed, readable
from roadpriv.city._extract import Extract
from roadpriv.city._graphs import read_graphml
from roadpriv.city._osm_pbf import read_pbf
from roadpriv.city._osm_pois import build_pois
from roadpriv.city._osm_roads import build_roads
from roadpriv.city._osm_text import read_json, read_xml
from roadpriv.city._roads import Roads
from roadpriv.city._tables import TagClasses

_MARK = b"\xef\xbb\xbf"


def read_map(path: Path, network: str, classes: TagClasses) -> tuple[Roads, gpd.GeoDataFrame | None]:
    """Read OpenStreetMap PBF, XML or JSON, or GraphML, compressed or not. The contents decide, not the name."""
    name, extract = readable(path.name), Extract(network, classes)
    with tempfile.TemporaryDirectory() as folder:
        if is_compressed(head(path)):
            path = decompress(path, Path(folder))
        start = head(path)
        if b"OSMHeader" in start[:32]:
            read_pbf(path, name, extract)
        elif start.lstrip(_MARK + b"\xff\xfe\0 \t\r\n").startswith(b"{"):
            document = parse_json(read_text(path), name)
            if not isinstance(document, dict) or "elements" not in document:
                raise _not_a_map(name)
            read_json(document, name, extract)
        else:
            path = _without_leading_space(path, Path(folder))
            root = check_xml_start(path, name) if b"<" in head(path, 8) else None
            if root == "graphml":
                return read_graphml(path, name), None
            if root != "osm":
                raise _not_a_map(name)
            read_xml(path, name, extract)
    roads = build_roads(extract, name)
    if roads is None:
        advice = "" if network == "all" else " Try network='all' (--network all)."
        raise InputError(f"{name} holds no roads of the {network!r} network.{advice}")
    return roads, build_pois(extract, name)


def _without_leading_space(path: Path, folder: Path) -> Path:
    """XML parsers refuse a blank line before the declaration."""
    if not head(path).removeprefix(_MARK)[:1].isspace():
        return path
    trimmed = folder / "trimmed"
    trimmed.write_bytes(path.read_bytes().removeprefix(_MARK).lstrip())
    return trimmed


def _not_a_map(name: str) -> InputError:
    return InputError(
        f"{name} is not a map that roadpriv reads: .osm, .osm.bz2, .osm.pbf, Overpass JSON, GraphML or a saved city."
    )
