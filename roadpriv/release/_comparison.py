"""The private map: the truth against the release, and one track step by step as the attacker sees it."""

from collections import defaultdict
from itertools import islice

import numpy as np
import shapely

from roadpriv._base.arrays import Array, Floats, Ints
from roadpriv._base.errors import ParameterError
from roadpriv._drawing import scene
from roadpriv._drawing.scene import Layer, Scene
from roadpriv.city._views import extent, location_shapes
from roadpriv.mechanisms._guess import best_guess
from roadpriv.profile._fences import block_outlines
from roadpriv.release._engine import Engine
from roadpriv.release._job import Job
from roadpriv.release._results import Results, TrackResult
from roadpriv.tracks._clock import step_length
from roadpriv.tracks._fixes import utc

_MOST_FRAMES = 120
_MOST_CELLS = 150_000  # over all frames
_MOST_CELLS_A_FRAME = 6_000
_MOST_POINTS = 10_000
_BELIEF = {"next 15%": "#c6dbef", "next 30%": "#6baed6", "likeliest 50%": "#08519c"}


def comparison_scene(job: Job, results: Results, track_id: object, releases: int) -> Scene:
    """Replay one track, by its true or public id; by default an early one of fair length."""
    city, track = job.city, _choose(results, track_id)
    frames, captions, guesses, notes = _replay(job, results, track)
    steps = track.steps[: len(captions)]
    true, released = _true(steps), city._lonlat[steps["released"]]
    stride = -(-releases // _MOST_POINTS)
    everyone = _every(results, stride)
    notes += [f"Thinned: all tracks show one release in {stride:,}."] if stride > 1 else []

    def cells(name: str, key: dict[str, str], *, size: float = 0, opacity: float) -> Layer:
        used = np.unique(np.concatenate([locations for locations, _ in frames[name]]))
        shown = [(np.searchsorted(used, locations), classes) for locations, classes in frames[name]]
        return Layer(name, location_shapes(city._parts, used), key, size=size, opacity=opacity, frames=shown)

    def marker(name: str, shapes: Array, colour: str, size: float) -> Layer:
        each = [(np.array([i]), np.zeros(1, np.int64)) for i in range(len(shapes))]
        return Layer(name, shapes, {"": colour}, size=size, opacity=1, frames=each)

    fencing = job.profile._person(track.user if track.named else None).fencing
    layers = [
        cells("δ-location set Δχ", {"": "#e3dcc0"}, opacity=0.5),
        city._road_layer,
        cells("Attacker's belief", _BELIEF, opacity=0.5),
        cells("Protection set", {"": scene.ORANGE}, size=2, opacity=0),
        Layer("Fence", block_outlines(fencing.blocks, fencing.size, city), {"": scene.BLACK}, size=2, opacity=0),
        Layer(
            "All released points",
            shapely.points(city._lonlat[np.unique(everyone["released"])]),
            {"": scene.GREEN},
            size=2,
            shown=False,
        ),
        Layer("All true fixes", shapely.points(_true(everyone)), {"": scene.VERMILION}, size=1.5, shown=False),
        Layer(
            "True track", shapely.linestrings([np.vstack([true, true[-1]])]), {"": scene.VERMILION}, size=2, opacity=0.7
        ),
        marker("Shift", shapely.linestrings(np.stack([true, released], axis=1)), scene.BLACK, 1),
        marker("Released position", shapely.points(released), scene.GREEN, 8),
        marker("Attacker's guess", shapely.points(city._lonlat[guesses]), scene.BLACK, 5),
        marker("True position", shapely.points(true), scene.VERMILION, 6.5),
    ]
    notes.insert(0, f"Track {track.track}, published as {track.public_id}.")
    return Scene("True against released", layers, extent(np.vstack([true, released])), True, notes, captions)


def _true(steps: Array) -> Floats:
    return np.column_stack([steps["true_lon"], steps["true_lat"]])


def _every(results: Results, stride: int) -> Array:
    """Take every `stride`-th release of all tracks."""
    parts, seen = [], 0
    for track in results.tracks():
        parts.append(track.steps[-seen % stride :: stride].copy())
        seen += len(track.steps)
    return np.concatenate(parts)


def _choose(results: Results, track_id: object) -> TrackResult:
    if track_id is None:
        return min(results.tracks(), key=lambda track: (-min(len(track.steps), 15), track.number, track.user))
    for track in results.tracks():
        if str(track_id) in {track.track, track.public_id}:
            return track
    raise ParameterError(f"No track {track_id!r} was released.")


def _replay(
    job: Job, results: Results, track: TrackResult
) -> tuple[dict[str, list[tuple[Ints, Ints]]], list[str], Ints, list[str]]:
    """Rebuild each plan from the user's earlier outputs, just as the attacker can."""
    person = job.profile._person(track.user if track.named else None)
    engine, kept, merged = Engine(person, job.mechanism), person.fencing.kept, person.fencing.merged
    own = sorted(
        (other for other in results.tracks(track.user) if other.number <= track.number), key=lambda t: t.number
    )
    steps = np.concatenate([other.steps for other in own])
    numbers = np.repeat([other.number for other in own], [len(other.steps) for other in own])
    moments = engine.follow(
        numbers, steps["time"] // step_length(job.profile.step), lambda row, _: int(merged[steps["drawn"][row]])
    )
    frames: dict[str, list[tuple[Ints, Ints]]] = defaultdict(list)
    captions, guesses, room, cut = [], [], _MOST_CELLS, False
    first = len(steps) - len(track.steps)
    for row, plan, _, _, _, posterior in islice(moments, first, first + _MOST_FRAMES):
        truth = merged[steps["location"][row]]
        likeliest = np.argsort(-posterior, kind="stable")[:_MOST_CELLS_A_FRAME]
        band = 2 - np.digitize(np.cumsum(posterior[likeliest]) - posterior[likeliest], (0.5, 0.8, 0.95))
        possible = np.argsort(-plan.prior * plan.possible, kind="stable")[
            : min(plan.possible.sum(), _MOST_CELLS_A_FRAME)
        ]
        in_set = plan._set_of(truth)[:_MOST_CELLS_A_FRAME]
        for name, locations, classes in (
            ("δ-location set Δχ", possible, 0 * possible),
            ("Attacker's belief", likeliest[band >= 0], band[band >= 0]),
            ("Protection set", in_set, 0 * in_set),
        ):
            frames[name].append((kept[locations], classes))
            room, cut = room - len(locations), cut or len(locations) == _MOST_CELLS_A_FRAME
        guesses.append(kept[best_guess(engine.space, posterior)[0]])
        captions.append(_caption(steps[row], row - first, len(track.steps), len(in_set)))
        if room < 0:
            break
    notes = [f"The slider covers the first {len(captions)} steps."] if len(captions) < len(track.steps) else []
    notes += [f"Thinned: a step shows its {_MOST_CELLS_A_FRAME:,} likeliest locations."] if cut else []
    return frames, captions, np.array(guesses), notes


def _caption(step: Array, number: int, total: int, set_size: int) -> str:
    flags = ", drifted" * int(step["drifted"]) + ", bound not met" * int(step["bound_missed"])
    return (
        f"Step {number + 1} of {total}, {utc(np.array([step['time']]))[0]:%Y-%m-%d %H:%M:%S} UTC\n"
        f"Shift {step['shift']:,.0f} m; attacker {step['attacker_error']:,.0f} m off "
        f"(expects {step['expected_error']:,.0f} m)\n"
        f"Δχ holds {step['possible']:,} locations" + (f", the set {set_size:,}" if set_size else "") + flags
    )
