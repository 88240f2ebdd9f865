"""Finding a home with no profile, by pooling many days of releases.

The observer knows the mechanism's true likelihood and every release's time. They work out where each track
may have started and ended, and look for the place that explains the longest pauses between tracks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from roadpriv._base.arrays import Floats, Ints, distances, run_bounds
from roadpriv._base.randomness import new_key
from roadpriv.matching._clock import DAY
from roadpriv.mechanisms._interface import Mechanism
from roadpriv.mechanisms._space import Space
from roadpriv.profile._fences import NEAR, Fencing, blocks_of
from roadpriv.profile._habits import no_habits
from roadpriv.profile._person import Person, Settings
from roadpriv.profile._transitions import Chain
from roadpriv.reading._fixes import MICROSECONDS
from roadpriv.release._engine import Engine, Moment
from roadpriv.release._users import Trace, release_trace

_END_RELEASES = 8  # at each end of a track; further ones say little of where it started
_ROUNDS = 60
_LONGEST_PAUSE = 16 * 3600.0


class Ends(NamedTuple):
    """What the observer has on each track's start and end, in that order."""

    evidence: Floats  # a row per end: the likelihood of its releases at each location, up to a factor
    seconds: Floats  # when


def track_ends(chain: Chain, moments: Iterable[Moment], track: Ints, seconds: Floats) -> Ends:
    """Read the releases near each end back, or forward, to that end along the roads."""
    bounds, evidence = run_bounds(track), []
    first, last = (np.repeat(edge, np.diff(bounds)) for edge in (bounds[:-1], bounds[1:] - 1))
    early: list[Moment] = []
    belief = chain.long_run
    for moment in moments:
        row = moment.row
        if row - first[row] < _END_RELEASES:
            early.append(moment)
        if last[row] - row < _END_RELEASES:
            anew = row == max(first[row], last[row] + 1 - _END_RELEASES)
            belief = _scaled((1.0 if anew else chain.advance(belief, moment.gap)) * moment.likelihood)
        if row == last[row]:
            evidence += [_read_back(chain, early), belief]
            early = []
    return Ends(np.array(evidence, np.float32), seconds[np.column_stack([bounds[:-1], bounds[1:] - 1]).ravel()])


def _read_back(chain: Chain, moments: Sequence[Moment]) -> Floats:
    later = np.ones(len(chain.long_run))
    for moment in moments[:0:-1]:
        later = chain.look_back(_scaled(moment.likelihood * later), moment.gap)
    return _scaled(moments[0].likelihood * later)


def _scaled(weights: Floats) -> Floats:
    return weights / max(weights.max(), 1e-300) + 1e-12


def pause_weights(seconds: Floats) -> Floats:
    """Weigh the starts and ends of tracks by the pause beside them: long pauses are spent at home."""
    between = np.clip(seconds[2::2] - seconds[1:-1:2], 60, _LONGEST_PAUSE)
    return np.r_[_LONGEST_PAUSE, np.repeat(between, 2), _LONGEST_PAUSE]


def deconvolve(evidence: Floats, weights: Floats) -> Floats:
    """Estimate the share of the weight at each location, by expectation–maximisation."""
    share = (weights / weights.sum()).astype(evidence.dtype)
    mass = np.full(evidence.shape[1], 1 / evidence.shape[1], evidence.dtype)
    for _ in range(_ROUNDS):
        mass = mass * ((share / (evidence @ mass)) @ evidence) + 1e-15
    return mass.astype(float)


def peak(space: Space, mass: Floats) -> Floats:
    """Give the location with most of the mass near it."""
    heaviest = np.argsort(-mass)[: min(np.count_nonzero(mass), 50)].tolist()
    return space.xy[max(heaviest, key=lambda x: mass @ np.exp(-space.distances_from(x) / space.spacing))]


@dataclass(frozen=True, eq=False)
class HomeTrial:
    """All of one user's days, released with the roads as the only profile."""

    trace: Trace  # made under the fence, if there is one
    home: Floats  # the user's main stay place, in metres
    fenced: bool
    mechanism: Mechanism
    seed: int


def home_fence(settings: Settings, home: Floats, *, fenced: bool) -> Person:
    """Give someone with no history, and perhaps a fence around their home."""
    return Person(settings, no_habits(blocks_of(home[None], settings.block_size)[: int(fenced)]))


def run_home_trial(settings: Settings, trial: HomeTrial) -> pd.DataFrame:
    """Give the observer's error after 1, 2, 4, … days and after all; with a fence, also errors to set beside it."""
    person, trace, home = home_fence(settings, trial.home, fenced=trial.fenced), trial.trace, trial.home
    engine = Engine(person, trial.mechanism)
    moments = release_trace(engine, trace, new_key(trial.seed))
    ends = track_ends(person.chain, moments, trace.track, trace.step.astype(float) * settings.step)
    weights = pause_weights(ends.seconds)
    day = np.unique(ends.seconds * MICROSECONDS // DAY, return_inverse=True)[1]
    rows, last = [], int(day.max()) + 1
    for days in [*(2**power for power in range((last - 1).bit_length())), last]:
        mass = deconvolve(ends.evidence[day < days], weights[day < days])
        row = {"user": trace.user, "seed": trial.seed, "days": days, "all_days": days == last}
        row["error"] = float(distances(peak(engine.space, mass), home))
        if trial.fenced:
            row["informed_error"] = float(distances(peak(engine.space, mass * person.fencing.covered), home))
            row |= _block_errors(person.fencing, trace, home)
        rows.append(row)
    return pd.DataFrame(rows)


def _block_errors(fencing: Fencing, trace: Trace, home: Floats) -> dict[str, float]:
    """Give the error of guessing the block's centre, and of guessing from the roads into it.

    The second observer is given, with no noise, where each track that starts or ends near the block does so,
    and leans from the centre half-way to the border in their mean direction.
    """
    centre, bounds = (fencing.blocks[0] + 0.5) * fencing.size, run_bounds(trace.track)
    ends = fencing.city.xy[trace.location[np.r_[bounds[:-1], bounds[1:] - 1]]]
    outward = ends[fencing.distance(ends) <= NEAR] - centre
    lean = (outward / np.abs(outward).max(axis=1, keepdims=True)).sum(axis=0) / max(len(outward), 1)
    return {
        "block_error": float(distances(centre, home)),
        "roads_error": float(distances(centre + lean * fencing.size / 4, home)),
    }
