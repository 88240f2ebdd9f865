"""Telling what kind of map file a path holds, and reading it."""

import tempfile
from collections.abc import Collection
from pathlib import Path

import geopandas as gpd

from roadpriv._base.errors import InputError
from roadpriv._files.documents import check_xml_start
from roadpriv._files.unpacking import decompress, head, is_compressed
from roadpriv.city._graphs import read_graphml
from roadpriv.city._osm_file import read_extract
from roadpriv.city._roads import Roads

_MARK = b"\xef\xbb\xbf"


def read_map(path: Path, network: str, poi_keys: Collection[str]) -> tuple[Roads, gpd.GeoDataFrame | None]:
    """Read OpenStreetMap PBF or XML, or GraphML, compressed or not. The contents decide, not the name."""
    name = path.name
    with tempfile.TemporaryDirectory() as folder:
        if is_compressed(head(path)):
            path = decompress(path, Path(folder))
        start = head(path)
        if b"OSMHeader" in start[:32]:
            return read_extract(path, "pbf", name, network, poi_keys)
        if start.removeprefix(_MARK)[:1].isspace():  # XML parsers refuse a blank line before the declaration
            trimmed = Path(folder, "trimmed")
            trimmed.write_bytes(path.read_bytes().removeprefix(_MARK).lstrip())
            path = trimmed
        root = check_xml_start(path, name) if b"<" in head(path, 8) else None
        if root == "osm":
            return read_extract(path, "osm", name, network, poi_keys)
        if root == "graphml":
            return read_graphml(path, name), None
    raise InputError(f"{name} is not a map that roadpriv reads: .osm, .osm.bz2, .osm.pbf, GraphML or a saved city.")
