"""Roads and points of interest from Overpass: short queries on boxes, clipped to the outline here."""

import math
from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import osmnx as ox
import shapely
import shapely.affinity

from roadpriv._base import limits
from roadpriv._base.errors import InputError, ParameterError
from roadpriv.city._extract import Extract
from roadpriv.city._networks import overpass_filters
from roadpriv.city._osm_pois import build_pois
from roadpriv.city._osm_roads import build_roads
from roadpriv.city._osm_text import read_json
from roadpriv.city._projection import square_kilometres
from roadpriv.city._roads import Roads
from roadpriv.city._servers import BadReplyError, Request, ask
from roadpriv.city._tables import TagClasses

_MARGIN = 500.0  # metres around the outline: a hospital just outside still counts
_DEGREE = 111_000.0  # metres of latitude
_SMALLEST_BOX = 1.0  # km²
_NAME = "The download"


def download(outline: Any, network: str, classes: TagClasses, url: str) -> tuple[Roads, gpd.GeoDataFrame]:
    """Fetch the roads that touch a WGS84 polygon, and the POIs in and just around it."""
    if (size := square_kilometres(outline)) > limits.DOWNLOAD_AREA:
        raise ParameterError(
            f"The area covers {size:,.0f} km²; the limit for a download is {limits.DOWNLOAD_AREA:,} km². "
            "Check that a box is west, south, east, north, or use an extract with --osm."
        )
    padded = _padded(outline)
    boxes = list(_boxes(padded, max(ox.settings.max_query_area_size / 1e6, _SMALLEST_BOX)))
    extract = Extract(network, classes)

    def fetch(what: str, selectors: list[str]) -> None:
        for box in boxes:
            request = Request(
                what=what, flag="--overpass-url", url=url, fields={"data": _query(selectors, box)}, post=True
            )
            read_json(ask(request, lambda reply: _check(reply, Extract(network, classes))), _NAME, extract)

    fetch("roads", [f"way{tags}" for tags in overpass_filters(network)])
    roads = build_roads(extract, _NAME, outline)
    if roads is None:
        raise InputError(
            f"OpenStreetMap has no {network!r} roads in this area. A box is west, south, east, north: longitude first."
        )
    fetch("points of interest", _poi_selectors(classes, extract.non_places))
    pois = build_pois(extract, _NAME)
    return roads, pois[pois.intersects(padded)]


def _padded(outline: Any) -> Any:
    _, south, _, north = outline.bounds
    squeeze = math.cos(math.radians(min(max(abs(south), abs(north)), 89.0)))
    grown = shapely.affinity.scale(outline, squeeze, origin=(0, 0)).buffer(_MARGIN / _DEGREE)
    return shapely.affinity.scale(grown, 1 / squeeze, origin=(0, 0)).intersection(shapely.box(-180, -90, 180, 90))


def _boxes(shape: Any, largest: float) -> Iterator[tuple[float, float, float, float]]:
    """Cover a shape with boxes of at most `largest` km², leaving out the sea between its islands."""
    if shape.area == 0:
        return
    west, south, east, north = shape.bounds
    if east - west < 90 and square_kilometres(shape.envelope) <= largest:
        yield west, south, east, north
        return
    lon, lat = (west + east) / 2, (south + north) / 2
    if (east - west) * math.cos(math.radians(lat)) > north - south:
        halves = (west, south, lon, north), (lon, south, east, north)
    else:
        halves = (west, south, east, lat), (west, lat, east, north)
    for half in halves:
        yield from _boxes(shape.intersection(shapely.box(*half)), largest)


def _poi_selectors(classes: TagClasses, non_places: dict[str, tuple[str, ...]]) -> list[str]:
    """Ask for each key once. A value may be one of several, as in ``amenity=cafe;clinic``."""
    others = "".join(f'["{key}"!~"^({"|".join(values)})$"]' for key, values in non_places.items())
    selectors = []
    for key in sorted({key for key, _ in classes}):
        values = "|".join(sorted(value for own, value in classes if own == key))
        tag = f'["{key}"]' if (key, "*") in classes else f'["{key}"~"(^|;) *({values}) *(;|$)",i]'
        selectors.append(f"nwr{tag}{others}")
    return selectors


def _query(selectors: list[str], box: tuple[float, float, float, float]) -> str:
    """Ask for what the selectors find in the box, and for all that it is made of."""
    settings, (west, south, east, north) = ox.settings, box
    memory = "" if settings.overpass_memory is None else f"[maxsize:{settings.overpass_memory}]"
    start = settings.overpass_settings.format(timeout=math.ceil(settings.requests_timeout), maxsize=memory)
    statements = "".join(f"{selector}({south:.5f},{west:.5f},{north:.5f},{east:.5f});" for selector in selectors)
    return f"{start};({statements});(._;>>;);out;"


def _check(reply: Any, scratch: Extract) -> bool:
    """Refuse anything but a whole answer, and tell whether it holds data."""
    if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
        raise BadReplyError("the server's reply was not OpenStreetMap data")
    if reply.get("remark"):
        raise BadReplyError(f"the server gave up partway ({str(reply['remark'])[:300]})")
    try:
        read_json(reply, _NAME, scratch)
    except InputError:
        raise BadReplyError("the server's reply was not OpenStreetMap data") from None
    if not scratch.is_whole():
        raise BadReplyError("the server's reply was partial: some ways lack their nodes")
    return bool(reply["elements"])
