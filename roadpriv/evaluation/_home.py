"""Finding a home with no profile, by pooling many days of releases and deconvolving them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from roadpriv._base.arrays import Floats, Ints, distances, run_bounds
from roadpriv._base.randomness import generator, new_key
from roadpriv.matching._clock import DAY, step_length
from roadpriv.mechanisms._guess import best_guess
from roadpriv.mechanisms._interface import Mechanism, traits
from roadpriv.mechanisms._permute_flip import kernel_totals
from roadpriv.mechanisms._space import Space
from roadpriv.profile._fences import Fencing, blocks_of
from roadpriv.profile._habits import no_habits
from roadpriv.profile._person import Person, Settings
from roadpriv.release._engine import Engine, space_of
from roadpriv.release._users import Trace, release_trace

_SCALES = 2.0 ** np.arange(-2, 5.5, 0.5)  # of the noise, in cells
_ENDS = 2  # releases taken at each end of a track
_ROUNDS = 150
_LONGEST_PAUSE = 16 * 3600.0


@dataclass(frozen=True, eq=False)
class HomeTrial:
    """All of one user's days, released with the roads as the only profile."""

    trace: Trace  # made under the fence, if there is one
    home: Floats  # the user's main stay place, in metres
    fenced: bool
    mechanism: Mechanism
    seed: int
    remap: bool


def home_fence(settings: Settings, home: Floats, *, fenced: bool) -> Person:
    """Give someone with no history, and perhaps a fence around their home."""
    return Person(settings, no_habits(blocks_of(home[None], settings.block_size)[: int(fenced)]))


def deconvolve(space: Space, outputs: Ints, weights: Floats) -> Floats:
    """Estimate where the outputs are noisy copies of, as a mass over the locations.

    The observer knows no profile, and so not the true channel. They take the noise to fall off as
    exp(-d / s) over the map, fit s as one point source on a broad background, and undo that blur by
    expectation–maximisation.
    """
    seen, position = np.unique(outputs, return_inverse=True)
    share = np.bincount(position, weights) / weights.sum()
    gaps, everywhere = np.array([space.distances_from(z) for z in seen.tolist()]), np.arange(space.size)
    rates = 1 / (_SCALES * space.spacing)
    totals = space.remember(
        "blur", None, lambda: [kernel_totals(space.points, everywhere, np.full(space.size, rate)) for rate in rates]
    )

    def blur(rung: int) -> Floats:
        return np.exp(-gaps * rates[rung]) / totals[rung]

    background = blur(len(rates) - 3)[:, seen] @ share
    fits = [(share @ np.log(0.4 * blur(rung) + 0.6 * background[:, None])).max() for rung in range(len(rates))]
    kernel, mass = blur(int(np.argmax(fits))), np.full(space.size, 1 / space.size)
    for _ in range(_ROUNDS):
        mass = mass * ((share / (kernel @ mass)) @ kernel)
    return mass


def peak(space: Space, mass: Floats) -> Floats:
    """Give the location with most of the mass near it."""
    heaviest = np.argsort(-mass)[: min(np.count_nonzero(mass), 50)].tolist()
    return space.xy[max(heaviest, key=lambda x: mass @ np.exp(-space.distances_from(x) / space.spacing))]


def run_home_trial(settings: Settings, trial: HomeTrial) -> pd.DataFrame:
    """Give the observer's error after 1, 2, 4, … days and after all; with a fence, also errors to set beside it."""
    person, trace, home = home_fence(settings, trial.home, fenced=trial.fenced), trial.trace, trial.home
    outputs = person.fencing.kept[
        _outputs(Engine(person, trial.mechanism), trace, new_key(trial.seed), remap=trial.remap)
    ]
    space = space_of(home_fence(settings, home, fenced=False).fencing)  # the observer sees no fence
    weights = _pause_weights(trace, settings.step)
    day = np.unique(trace.step * step_length(settings.step) // DAY, return_inverse=True)[1]
    rows, last = [], int(day.max()) + 1
    for days in [*(2**power for power in range((last - 1).bit_length())), last]:
        used = (weights > 0) & (day < days)
        mass = deconvolve(space, outputs[used], weights[used])
        row = {"user": trace.user, "seed": trial.seed, "days": days, "all_days": days == last}
        row["error"] = float(distances(peak(space, mass), home))
        if trial.fenced:
            in_block = person.fencing.merged == person.fencing.merged[person.fencing.stand_in(home[None])[0]]
            row["informed_error"] = float(distances(peak(space, (mass + 1e-300) * in_block), home))
            row |= _block_errors(person.fencing, trace, home)
        rows.append(row)
    return pd.DataFrame(rows)


def _pause_weights(trace: Trace, step: float) -> Floats:
    """Weigh the releases at the ends of tracks by the pause beside them: long pauses are spent at home."""
    bounds, row = run_bounds(trace.track), np.arange(len(trace.track))
    between = np.clip((trace.step[bounds[1:-1]] - trace.step[bounds[1:-1] - 1]) * step, step, _LONGEST_PAUSE)
    pauses, track = np.r_[_LONGEST_PAUSE, between, _LONGEST_PAUSE], np.searchsorted(bounds, row, "right") - 1
    return pauses[track] * (row < bounds[track] + _ENDS) + pauses[track + 1] * (row >= bounds[track + 1] - _ENDS)


def _outputs(engine: Engine, trace: Trace, key: bytes, *, remap: bool) -> Ints:
    if remap:
        return np.array([best_guess(engine.space, moment.posterior)[0] for moment in release_trace(engine, trace, key)])
    if traits(engine.mechanism).follows_belief:
        return np.array([moment.output for moment in release_trace(engine, trace, key)])
    plan = engine.plan(0, None)
    rows = zip(trace.location.tolist(), trace.track.tolist(), trace.step.tolist(), strict=True)
    return np.array([plan.draw(location, generator(key, trace.user, track, step)) for location, track, step in rows])


def _block_errors(fencing: Fencing, trace: Trace, home: Floats) -> dict[str, float]:
    """Give the error of guessing the block's centre, and of guessing from the roads into it.

    The second observer is given, with no noise, the location just outside the block each time that the user
    leaves or enters it, and leans from the centre half-way to the border in their mean direction.
    """
    centre = (fencing.blocks[0] + 0.5) * fencing.size
    inside = trace.location == fencing.merged[fencing.stand_in(home[None])[0]]
    crossing = np.flatnonzero(
        (np.diff(inside.astype(int)) != 0) & (np.diff(trace.track) == 0) & (np.diff(trace.step) == 1)
    )
    outward = fencing.xy[trace.location[crossing + inside[crossing]]] - centre
    lean = (outward / np.abs(outward).max(axis=1, keepdims=True)).sum(axis=0) / max(len(outward), 1)
    return {
        "block_error": float(distances(centre, home)),
        "roads_error": float(distances(centre + lean * fencing.size / 4, home)),
    }
