"""Roads and points of interest from OpenStreetMap's servers, through osmnx, with its failures made loud."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import geopandas as gpd
import osmnx as ox
import platformdirs
import requests

from roadpriv._base import limits
from roadpriv._base.errors import DownloadError, InputError, ParameterError
from roadpriv.city._graphs import roads_from_graph
from roadpriv.city._projection import WGS84
from roadpriv.city._roads import Roads

_T = TypeVar("_T")
_PAUSES = (15.0, 45.0)  # seconds before each retry, unless the server names its own
_LONGEST_PAUSE = 60.0
_ADVICE = "Try again later, or download an extract and pass it with --osm (City.from_file)."


class _BusyError(Exception):
    """The server asks us to come back; osmnx would do so for ever."""

    def __init__(self, reason: str, pause: float | None = None) -> None:
        super().__init__(reason)
        self.pause = pause


def outline_of(place: str) -> Any:
    """Look up a place's polygon."""
    if not isinstance(place, str) or not place.strip():
        raise ParameterError("A place is a name, such as 'Porto, Portugal'.")
    try:
        found = _ask("outline", lambda: ox.geocode_to_gdf(place))
    except TypeError:
        found = None
    if found is None:
        raise InputError(
            f"OpenStreetMap has no polygon for {place!r}. Check the spelling, "
            "or give a box with --bbox W,S,E,N (City.from_bbox)."
        )
    return found.geometry.iloc[0]


def download(outline: Any, network: str, tags: dict[str, Any]) -> tuple[Roads, gpd.GeoDataFrame | None]:
    """Fetch the roads in a polygon, and the POIs in and just around it."""
    area = gpd.GeoSeries([outline], crs=WGS84)
    if (size := area.to_crs("EPSG:6933").area.iloc[0] / 1e6) > limits.DOWNLOAD_AREA:
        raise ParameterError(
            f"The area covers {size:,.0f} km²; the limit for a download is {limits.DOWNLOAD_AREA:,} km². "
            "Check that a box is west, south, east, north, or use an extract with --osm."
        )
    graph = _ask(
        "roads", lambda: ox.graph_from_polygon(outline, network_type=network, retain_all=True, truncate_by_edge=True)
    )
    if graph is None:
        raise InputError(
            f"OpenStreetMap has no {network!r} roads in this area. A box is west, south, east, north: longitude first."
        )
    roads = roads_from_graph(graph)
    padded = area.to_crs(roads.epsg).buffer(500).to_crs(WGS84).iloc[0]  # osmnx pads only its road queries
    return roads, _ask("points of interest", lambda: ox.features_from_polygon(padded, tags))


def _ask(what: str, query: Callable[[], _T]) -> _T | None:
    """Run a query with a bounded number of retries. None means that the server answered in full: nothing."""
    pauses = iter(_PAUSES)
    while True:
        try:
            with _guarded_settings():
                return query()
        except _BusyError as busy:
            pause = next(pauses, None)
            if pause is not None:
                time.sleep(pause if busy.pause is None else min(busy.pause, _LONGEST_PAUSE))
                continue
            reason = f"{busy}, {len(_PAUSES) + 1} times in a row"
        except DownloadError as error:
            reason = str(error)
        except requests.Timeout:
            reason = "the request timed out"
        except requests.RequestException:
            reason = "there is no connection to the server"
        except ValueError as error:
            if type(error).__name__ == "InsufficientResponseError" or "no graph nodes" in str(error):
                return None
            raise
        raise DownloadError(f"Could not download the {what}: {reason}. {_ADVICE}")


@contextmanager
def _guarded_settings() -> Iterator[None]:
    """Set osmnx's globals for one query, and put them back. The user's server addresses stand."""
    settings = ox.settings
    caching = settings.use_cache

    def inspect(response: requests.Response, **_: Any) -> None:
        if not response.is_redirect:
            settings.use_cache = _check_reply(response) and caching  # an empty reply is not kept

    changes: dict[str, Any] = {
        "doh_url_template": None,
        "overpass_rate_limit": False,  # osmnx's wait for a free slot has no bound; `_ask` backs off instead
        "use_cache": caching,
        "cache_only_mode": False,
        "all_oneway": False,
        "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": inspect}},
    }
    if Path(settings.cache_folder) == Path("cache"):
        changes["cache_folder"] = platformdirs.user_cache_path("roadpriv") / "osm"
    saved = {name: getattr(settings, name) for name in changes}
    resolver = socket.getaddrinfo  # osmnx replaces it
    vars(settings).update(changes)
    try:
        yield
    finally:
        vars(settings).update(saved)
        socket.getaddrinfo = resolver


def _check_reply(response: requests.Response) -> bool:
    """Refuse anything but a whole answer, before osmnx can use or cache it. Tell whether it holds data."""
    if response.status_code in {429, 502, 503, 504}:
        wait = response.headers.get("Retry-After", "")
        raise _BusyError(f"the server was busy (HTTP {response.status_code})", int(wait) if wait.isdigit() else None)
    if not response.ok:
        raise DownloadError(f"the server answered HTTP {response.status_code}")
    try:
        reply = response.json()
    except ValueError:
        kind = "a web page, not data" if response.text.lstrip().startswith("<") else "empty or cut short"
        raise DownloadError(f"the server's reply was {kind}") from None
    if isinstance(reply, list) and "/interpreter" not in response.url:
        return bool(reply)
    if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
        raise DownloadError("the server's reply was not OpenStreetMap data")
    if "remark" in reply:
        raise DownloadError(f"the server gave up partway ({reply['remark']})")
    nodes = {item.get("id") for item in reply["elements"] if item.get("type") == "node"}
    if not all(nodes.issuperset(item.get("nodes", ())) for item in reply["elements"]):
        raise DownloadError("the server's reply was partial: some ways lack their nodes")
    return bool(reply["elements"])
