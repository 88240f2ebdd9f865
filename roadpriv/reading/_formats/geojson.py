"""GeoJSON: points with a time, or lines with a time at each vertex."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from roadpriv._base.errors import InputError
from roadpriv.reading._formats.batch import Batch, NoTracksError
from roadpriv.reading._formats.table import find_columns, from_table
from roadpriv.reading._options import ReadOptions


def features_of(document: Any) -> list[Any] | None:
    """Give the features of a collection, of one feature or of a sequence. None if it is no GeoJSON."""
    if isinstance(document, dict) and document.get("type") == "FeatureCollection":
        return list(document["features"])
    items = document if isinstance(document, list) else [document]
    return items if items and isinstance(items[0], dict) and items[0].get("type") == "Feature" else None


def read_geojson(document: Any, features: list[Any], name: str, options: ReadOptions) -> Batch:
    """Read the features. Of their properties, only ids and times are kept."""
    roles: dict[tuple[str, ...], dict[str, str]] = {}  # by the properties' names
    rows: list[dict[str, Any]] = []
    for number, feature in enumerate(features, 1):
        properties = feature.get("properties") or {}
        names = tuple(properties)
        if names not in roles:
            found = find_columns(names, options)
            roles[names] = {role: names[found[role]] for role in found.keys() & {"time", "date", "user", "track"}}
            roles[names] |= {"id": "id"} if "id" in names else {}
        known = {role: properties[key] for role, key in roles[names].items()}
        rows += _rows(feature.get("geometry") or {}, properties, known, str(number), name)
    if not rows:
        raise NoTracksError(name, "it has no points")
    table = pd.DataFrame(rows, dtype=object)
    for role, wanted in (options.columns or {}).items():
        if role not in table:
            raise InputError(f"{name} has no property {wanted!r}, which was named for {role}.")
    plain = ReadOptions(timezone=options.timezone, time_format=options.time_format)
    batch = from_table(table, name, plain)
    if isinstance(document, dict) and document.get("crs"):  # before RFC 7946, a file could name its CRS
        batch.crs = document["crs"]["properties"]["name"]
    return batch


def _rows(geometry: Any, properties: Any, known: dict[str, Any], number: str, name: str) -> Iterator[dict[str, Any]]:
    kind, places = geometry.get("type"), geometry.get("coordinates")
    if kind in {None, "Point"}:
        yield known | _position(places)
        return
    if kind not in {"LineString", "MultiLineString", "MultiPoint"}:
        raise InputError(f"{name} holds a {str(kind)[:30]}; tracks are points, or lines with times.")
    nested = properties.get("coordinateProperties") or {}
    lists = [nested.get("times"), known.get("time"), *map(properties.get, ("coordTimes", "times", "timestamps"))]
    times = next((item for item in lists if isinstance(item, list)), None)
    if kind != "MultiLineString":
        places, times = [places], times and [times]
    for part, line in enumerate(places):
        stamps = times[part] if times else [None] * len(line)
        if len(stamps) != len(line):
            raise InputError(f"{name}: feature {number} has {len(stamps)} times for {len(line)} positions.")
        track = known.get("track", number) if len(places) == 1 else f"{known.get('track', number)}.{part + 1}"
        for place, time in zip(line, stamps, strict=True):
            yield known | _position(place) | {"track": track, "time": time}


def _position(place: Any) -> dict[str, Any]:
    return {"lon": place[0], "lat": place[1]} if place else {"lon": None, "lat": None}
