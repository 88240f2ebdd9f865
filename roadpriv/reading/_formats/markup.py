"""GPX and KML."""

from itertools import zip_longest
from typing import Any
from xml.etree.ElementTree import Element

from roadpriv._base.errors import InputError
from roadpriv._files.documents import parse_xml
from roadpriv.reading._formats.batch import Batch, NoTracksError, from_rows
from roadpriv.reading._options import ReadOptions


def read_markup(text: str, name: str, options: ReadOptions) -> Batch:
    """Read whichever of the two the root element names."""
    root = parse_xml(text, name)
    if root.tag == "gpx":
        return _read_gpx(root, name, options)
    if root.tag == "kml":
        return _read_kml(root, name, options)
    raise NoTracksError(name, f"it is XML with the root <{root.tag[:40]}>, not GPX or KML")


def _read_gpx(root: Element, name: str, options: ReadOptions) -> Batch:
    """Make each segment a track. Routes, and then waypoints, count only in a file with nothing better."""
    kinds = [
        [
            (number, point)
            for number, segment in enumerate(root.iter("trkseg"), 1)
            for point in segment.findall("trkpt")
        ],
        [(number, point) for number, route in enumerate(root.iter("rte"), 1) for point in route.findall("rtept")],
        [(None, point) for point in root.iter("wpt")],
    ]
    chosen: Any = next(filter(None, kinds), [])
    rows = [(track, point.get("lon"), point.get("lat"), point.findtext("time")) for track, point in chosen]
    points = sum(element.tag in {"trkpt", "rtept", "wpt"} for element in root.iter())
    return from_rows(rows, name, options, points - len(rows))


def _read_kml(root: Element, name: str, options: ReadOptions) -> Batch:
    """Read gx:Tracks and points with a time. A plain line's vertices have none, and are counted as such."""
    rows: list[tuple[Any, Any, Any, Any]] = []
    for number, track in enumerate(root.iter("Track"), 1):
        times, places = track.findall("when"), track.findall("coord")
        if times and len(times) != len(places):
            raise InputError(f"{name}: track {number} has {len(times)} times for {len(places)} positions.")
        for place, time in zip_longest(places, times):
            rows.append((number, *_pair(place.text), None if time is None else time.text))
    others = 0
    for placemark in root.iter("Placemark"):
        when = placemark.findtext("TimeStamp/when") or placemark.findtext("TimeSpan/begin")
        points = [(None, *_pair(point.findtext("coordinates")), when) for point in placemark.iter("Point")]
        rows += points if when else []
        others += 0 if when else len(points)
        others += sum(len((line.findtext("coordinates") or "").split()) for line in placemark.iter("LineString"))
    return from_rows(rows, name, options, others)


def _pair(text: str | None) -> tuple[str | None, str | None]:
    parts = (text or "").replace(",", " ").split()
    return (parts[0], parts[1]) if len(parts) >= 2 else (None, None)
