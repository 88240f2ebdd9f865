"""The public map. It is given a `Public` alone, so nothing on it can depend on the truth."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import shapely

from roadpriv._base.arrays import Ints
from roadpriv._base.errors import count
from roadpriv._drawing import scene
from roadpriv._drawing.scene import Layer, Scene
from roadpriv.city._map import CityMap
from roadpriv.city._views import extent, road_layer
from roadpriv.publishing._public import Public, PublicSteps, PublicTrack, route_lines, track_lines
from roadpriv.publishing._traffic import traffic_layer

_MOST_RELEASES_IN_LINES = 40_000
_MOST_IN_ONE_LINE = 5_000
_FEW_ROUTES, _MOST_ROUTES = 25, 200


def public_scene(public: Public, *, routes: bool = False, follow_roads: bool = False, note: str | None = None) -> Scene:
    """Show the routes if they are what was released, or if asked; else the points."""
    notes = [note] if note else []
    if isinstance(public, PublicSteps) and not routes:
        return _points_scene(public.tracks(), public.city, follow_roads=follow_roads, notes=notes)
    return _routes_scene(public, notes)


def _routes_scene(public: Public, notes: list[str]) -> Scene:
    """Draw streets as wide as their traffic; or, if there are only a few trips, the trips."""
    city, roads = public.city, public.city.roads
    some = list(islice(public.routes(), _MOST_ROUTES))
    few, lines = len(some) <= _FEW_ROUTES, route_lines(some, city)
    labels = [
        f"{row.track_id}\n{row.start:%Y-%m-%d %H:%M} UTC, {row.length / 1000:.1f} km" for row in lines.itertuples()
    ]
    shapes = lines.geometry.to_numpy()
    layers = [road_layer(city), replace(traffic_layer(roads, public.traffic, "Routes on a street"), shown=not few)]
    name = "Routes" if len(some) < _MOST_ROUTES else f"The first {_MOST_ROUTES} routes"
    layers.append(
        Layer(
            name,
            shapes,
            {"": scene.BLUE if few else scene.VERMILION},
            size=3 if few else 1.5,
            opacity=0.55,
            labels=labels,
            shown=few,
        )
    )
    if few:
        layers.append(Layer("Start", shapely.get_point(shapes, 0), {"": scene.GREEN}, size=5, labels=labels))
        layers.append(Layer("End", shapely.get_point(shapes, -1), {"": scene.BLACK}, size=4, labels=labels))
    used = np.flatnonzero(public.traffic)
    ends = roads.node_xy[np.r_[roads.tail[used], roads.head[used]]]
    bounds = extent(city.degrees(ends) if len(used) else city.lonlat)
    return Scene(
        "Protected routes", layers, bounds, notes=["Routes are noisy: nobody need have taken any of them.", *notes]
    )


def _points_scene(tracks: Iterable[PublicTrack], city: CityMap, *, follow_roads: bool, notes: list[str]) -> Scene:
    """Show how often each location was released, and the tracks as lines."""
    releases = np.zeros(len(city.xy), np.int64)
    room = _MOST_RELEASES_IN_LINES // (10 if follow_roads else 1)
    drawn, total, thinned = [], 0, False
    for track in tracks:
        np.add.at(releases, track.released, 1)
        total += 1
        if room > 0:
            kept, note = scene.thinned(len(track.time), _MOST_IN_ONE_LINE, "releases")
            drawn.append(PublicTrack(track.id, track.time[kept], track.released[kept]))
            room, thinned = room - len(kept), thinned or bool(note)
    if thinned or len(drawn) < total:
        notes.append(f"Lines are thinned, and show {len(drawn):,} of {count(total, 'track')}. The points count all.")

    lines = track_lines(drawn, city, follow_roads=follow_roads)
    labels = [f"{row.track_id}\n{row.start:%Y-%m-%d %H:%M} to {row.end:%H:%M} UTC" for row in lines.itertuples()]
    few = len(lines) <= 12
    used = np.flatnonzero(releases)
    used = used[np.argsort(releases[used], kind="stable")]
    key, classes = _by_count(releases[used])
    layers = [
        road_layer(city),
        Layer(
            "Released tracks",
            lines.geometry.to_numpy(),
            {"": scene.BLUE},
            size=1.5,
            opacity=0.5 if few else 0.15,
            labels=labels,
            shown=few,
        ),
        Layer(
            "Releases at a location",
            shapely.points(city.lonlat[used]),
            key,
            classes,
            size=4 if len(used) < 1000 else 3,
            labels=[count(number, "release") for number in releases[used].tolist()],
        ),
    ]
    return Scene(
        "Protected tracks",
        layers,
        extent(city.lonlat[used] if len(used) else city.lonlat),
        notes=["Points are noisy: nobody need have been at any of them. Times are exact.", *notes],
    )


def _by_count(counts: Ints) -> tuple[dict[str, str], Ints]:
    """Sort counts into up to four classes that grow by a constant factor."""
    edges = np.unique(np.ceil(np.geomspace(1, counts.max(initial=1) + 1, 5) - 1e-9).astype(np.int64)).tolist()
    names = [f"{low:,}" if high == low + 1 else f"{low:,} to {high - 1:,}" for low, high in pairwise(edges)]
    return dict(zip(names, scene.RAMP[-len(names) :], strict=True)), np.digitize(counts, edges[1:-1]).astype(np.int64)
