"""The public map. It is given public tracks and the city, so nothing on it can depend on the truth."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import shapely

from roadpriv._base.arrays import Ints
from roadpriv._base.errors import count
from roadpriv._drawing import scene
from roadpriv._drawing.scene import Layer, Scene
from roadpriv.city._map import CityMap
from roadpriv.city._views import extent, road_layer
from roadpriv.publishing._tables import PublicTrack, lines_table

_MOST_RELEASES_IN_LINES = 40_000
_MOST_IN_ONE_LINE = 5_000


def public_scene(
    tracks: Iterable[PublicTrack], city: CityMap, *, follow_roads: bool, notes: Iterable[str] = ()
) -> Scene:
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
    notes = list(notes)
    if thinned or len(drawn) < total:
        notes.append(f"Lines are thinned, and show {len(drawn):,} of {count(total, 'track')}. The points count all.")

    lines = lines_table(drawn, city, follow_roads=follow_roads)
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
