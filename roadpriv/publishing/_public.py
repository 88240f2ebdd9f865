"""All that may be published of a release. Every public table, map and file is made from a `Public` alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from roadpriv._base.arrays import Floats, Ints
from roadpriv.city._map import CityMap
from roadpriv.city._projection import WGS84, point_array
from roadpriv.city._views import edge_frame
from roadpriv.publishing._chunks import in_chunks, joined
from roadpriv.publishing._results import Results
from roadpriv.reading._fixes import MICROSECONDS, utc
from roadpriv.routing._decoding import decoder_of
from roadpriv.routing._lines import line_of
from roadpriv.routing._shortest import along_roads
from roadpriv.routing._smoothing import route_through

Frames = Iterator[gpd.GeoDataFrame]  # chunks of one table; at least one


class PublicTrack(NamedTuple):
    """A track that was released step by step."""

    id: str
    time: Ints
    released: Ints


class PublicRoute(NamedTuple):
    """A route, released as such or decoded from a `PublicTrack`."""

    id: str
    start: int  # µs
    end: int
    edges: Ints


@dataclass(frozen=True)
class Public(ABC):
    """The tables of a release."""

    city: CityMap
    step: float

    @abstractmethod
    def routes(self) -> Iterator[PublicRoute]:
        """Give the routes, by id."""

    @abstractmethod
    def points(self) -> Frames:
        """Give track_id, time and a point."""

    @abstractmethod
    def lines(self, *, follow_roads: bool) -> Frames:
        """Give track_id, start, end and a line through the track's points."""

    def route_lines(self) -> Frames:
        """Give track_id, start, end, length and a line for each route."""
        return (route_lines(chunk, self.city) for chunk in self._route_chunks())

    def route_edges(self) -> Frames:
        """Give track_id, u, v, key and a line for each edge of each route, in the order of travel."""
        for chunk in self._route_chunks():
            frame = edge_frame(self.city.roads, joined([route.edges for route in chunk]))
            frame.insert(0, "track_id", _ids(chunk, [len(route.edges) for route in chunk]))
            yield frame

    @cached_property
    def traffic(self) -> Ints:
        """How many routes use each edge."""
        trips = np.zeros(len(self.city.roads.tail), np.int64)
        for route in self.routes():
            trips[route.edges] += 1  # once, also if it passes twice
        return trips

    def streets(self) -> gpd.GeoDataFrame:
        """Give u, v, key, trips, both_ways and a line for each edge that a route uses, the busiest last."""
        twin = self.city.roads.network.twin
        both = self.traffic + np.where(twin >= 0, self.traffic[twin], 0)
        used = np.flatnonzero(self.traffic)
        used = used[np.argsort(both[used], kind="stable")]
        frame = edge_frame(self.city.roads, used).assign(trips=self.traffic[used], both_ways=both[used])
        return frame[["u", "v", "key", "trips", "both_ways", "geometry"]]

    def _route_chunks(self) -> Iterator[list[PublicRoute]]:
        return in_chunks(self.routes(), lambda route: len(route.edges))


@dataclass(frozen=True)
class PublicSteps(Public):
    """A release of a point a step."""

    tracks: Callable[[], Iterator[PublicTrack]]

    def routes(self) -> Iterator[PublicRoute]:
        """See `Public`."""
        return iter(self._decoded)

    def points(self) -> Frames:
        """See `Public`."""
        for chunk in in_chunks(self.tracks(), lambda track: len(track.time)):
            lonlat = self.city.lonlat[joined([track.released for track in chunk])]
            yield _points(chunk, [track.time for track in chunk], lonlat)

    def lines(self, *, follow_roads: bool) -> Frames:
        """See `Public`."""
        chunks = in_chunks(self.tracks(), lambda track: len(track.time))
        return (track_lines(chunk, self.city, follow_roads=follow_roads) for chunk in chunks)

    @cached_property
    def _decoded(self) -> list[PublicRoute]:
        decoder, routes = decoder_of(self.city), []
        for track in self.tracks():
            edges = route_through(decoder, self.city.xy[track.released], track.time / MICROSECONDS)
            routes.append(PublicRoute(track.id, int(track.time[0]), int(track.time[-1]), edges))
        return routes


@dataclass(frozen=True)
class PublicTrips(Public):
    """A release of a route a trip. Its points lie along the routes, a step apart by the map's travel times."""

    trips: Callable[[], Iterator[tuple[str, int, Ints]]]  # id, noisy start and edges

    def routes(self) -> Iterator[PublicRoute]:
        """See `Public`."""
        seconds = decoder_of(self.city).seconds
        for name, start, edges in self.trips():
            yield PublicRoute(name, start, start + max(round(seconds[edges].sum()), 1) * MICROSECONDS, edges)

    def points(self) -> Frames:
        """See `Public`."""
        return (_points(chunk, *self._along(chunk)) for chunk in self._route_chunks())

    def lines(self, *, follow_roads: bool) -> Frames:
        """See `Public`."""
        for chunk in self._route_chunks():
            if follow_roads:
                yield route_lines(chunk, self.city).drop(columns="length")
            else:
                times, lonlat = self._along(chunk)
                yield _lines(
                    chunk, [route.start for route in chunk], [route.end for route in chunk], lonlat, [*map(len, times)]
                )

    def _along(self, routes: Sequence[PublicRoute]) -> tuple[list[Ints], Floats]:
        """Give each route's times, and all their positions."""
        roads, seconds = self.city.roads, decoder_of(self.city).seconds
        times, edges, shares = [], [], [np.empty(0)]
        for route in routes:
            time = np.append(np.arange(route.start, route.end, round(self.step * MICROSECONDS)), route.end)
            clock = np.concatenate([[0], seconds[route.edges].cumsum()])
            place = np.interp(
                (time - route.start) * (clock[-1] / (route.end - route.start)), clock, np.arange(len(clock))
            )
            whole = np.minimum(place.astype(np.int64), len(route.edges) - 1)
            times.append(time)
            edges.append(route.edges[whole])
            shares.append(place - whole)
        on = joined(edges)
        xy = roads.points_at(on, np.concatenate(shares) * roads.network.length[on])
        return times, self.city.degrees(xy).round(7)


def public_part(results: Results, city: CityMap, step: float) -> Public:
    """Strip the results of everything private."""
    if results.by_trip:
        return PublicTrips(
            city, step, lambda: ((t.public_id, int(t.steps["time"][0]), t.route) for t in results.tracks())
        )
    return PublicSteps(
        city, step, lambda: (PublicTrack(t.public_id, t.steps["time"], t.steps["released"]) for t in results.tracks())
    )


def track_lines(tracks: Sequence[PublicTrack], city: CityMap, *, follow_roads: bool) -> gpd.GeoDataFrame:
    """Give a line for each track that was released at more than one location."""
    tracks = [track for track in tracks if np.ptp(track.released) > 0]
    paths = [track.released[np.diff(track.released, prepend=-1) != 0] for track in tracks]
    lines = [
        city.degrees(along_roads(city.roads, city.xy[path])) if follow_roads else city.lonlat[path] for path in paths
    ]
    start, end = ([int(track.time[at]) for track in tracks] for at in (0, -1))
    return _lines(tracks, start, end, np.vstack([np.empty((0, 2)), *lines]), [*map(len, lines)])


def route_lines(routes: Sequence[PublicRoute], city: CityMap) -> gpd.GeoDataFrame:
    """Give a line for each route, with its length in metres."""
    lines = [line_of(city.roads, route.edges) for route in routes]
    lonlat = city.degrees(np.vstack([np.empty((0, 2)), *lines]))
    frame = _lines(
        routes, [route.start for route in routes], [route.end for route in routes], lonlat, [*map(len, lines)]
    )
    frame.insert(3, "length", np.array([round(city.roads.network.length[r.edges].sum()) for r in routes], np.int64))
    return frame


def _ids(owners: Sequence[PublicTrack | PublicRoute], sizes: Sequence[int] | int) -> pd.api.extensions.ExtensionArray:
    return pd.Series([owner.id for owner in owners], dtype=str).repeat(sizes).array


def _points(owners: Sequence[PublicTrack | PublicRoute], times: Sequence[Ints], lonlat: Floats) -> gpd.GeoDataFrame:
    columns = {"track_id": _ids(owners, [*map(len, times)]), "time": utc(joined(times))}
    return gpd.GeoDataFrame(columns, geometry=point_array(lonlat))


def _lines(
    owners: Sequence[PublicTrack | PublicRoute], start: list[int], end: list[int], lonlat: Floats, sizes: list[int]
) -> gpd.GeoDataFrame:
    shapes = shapely.linestrings(lonlat, indices=np.repeat(np.arange(len(sizes)), sizes)) if sizes else []
    columns = {
        "track_id": _ids(owners, 1),
        "start": utc(np.array(start, np.int64)),
        "end": utc(np.array(end, np.int64)),
    }
    return gpd.GeoDataFrame(columns, geometry=gpd.array.from_shapely(shapes, crs=WGS84))
