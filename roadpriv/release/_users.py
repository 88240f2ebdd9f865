"""Protecting one user's tracks: the unit of work that goes to a worker."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Ints, distances, run_bounds, runs
from roadpriv._base.progress import partway
from roadpriv._base.randomness import generator, pseudonym
from roadpriv.city._locations import square_keys
from roadpriv.city._map import OFF_MAP
from roadpriv.fleet._run import UserTracks
from roadpriv.fleet._store import Record
from roadpriv.matching._clock import DAY, one_per_step, step_length
from roadpriv.matching._matcher import Matching
from roadpriv.mechanisms._guess import best_guess
from roadpriv.mechanisms._interface import workings
from roadpriv.profile._fences import Fencing
from roadpriv.profile._person import Person
from roadpriv.profile._stays import SHORTEST_STAY, STAY_RADIUS
from roadpriv.publishing._results import STEP, TrackResult, UserResult, as_records
from roadpriv.reading._fixes import MICROSECONDS, Fixes
from roadpriv.release._engine import Engine, Moment
from roadpriv.release._job import Job


class Trace(NamedTuple):
    """One user's true positions on the clock, a row per release."""

    user: str
    rows: Ints  # the fixes that stand for the steps
    track: Ints
    step: Ints
    location: Ints  # among the person's locations, after fences


def trace_of(user: str, fixes: Fixes, matching: Matching, person: Person) -> Trace:
    """Put one user's matched fixes on the clock."""
    rows = one_per_step(fixes, matching, person.settings.step)
    step = fixes.time[rows] // step_length(person.settings.step)
    return Trace(user, rows, fixes.track_of[rows], step, person.fencing.merged[matching.location[rows]])


def release_trace(engine: Engine, trace: Trace, key: bytes) -> Iterator[Moment]:
    """Draw a release for each row."""
    track, step, location = trace.track.tolist(), trace.step.tolist(), trace.location.tolist()
    return engine.follow(
        trace.track,
        trace.step,
        lambda row, plan: plan.draw(location[row], generator(key, trace.user, track[row], step[row])),
    )


def protect_user(job: Job, task: UserTracks) -> list[Record]:
    """Release one user's tracks, which must stand in the order in which they start."""
    fixes, matching = task
    city, user, named = job.city, str(fixes.users[0]), not fixes.anonymous
    person = job.knowledge.person(user if named else None)
    matching = person.fencing.match(fixes, matching)
    trace = trace_of(user, fixes, matching, person)
    engine, kept = Engine(person, job.mechanism), person.fencing.kept
    steps, guess = np.zeros(len(trace.rows), STEP), np.zeros(len(trace.rows), np.int64)
    for moment in release_trace(engine, trace, job.key):
        row, plan = moment.row, moment.plan
        partway(row / len(steps))
        step, truth = steps[row], int(trace.location[row])
        guess[row], step["expected_error"] = best_guess(engine.space, moment.posterior)
        step["drawn"] = kept[moment.output]
        step["spent"] = workings(plan).spent(truth)
        step["bound_missed"] = plan.bound_met is False
        step["drifted"], step["possible"] = not plan.possible[truth], np.count_nonzero(plan.possible)
    steps["time"], steps["location"] = trace.step * step_length(job.step), kept[trace.location]
    steps["released"] = kept[guess] if job.remap else steps["drawn"]
    steps["true_lon"], steps["true_lat"] = fixes.lonlat[trace.rows].T
    true_xy = city.metres(fixes.lonlat[trace.rows])
    steps["shift"] = distances(true_xy, city.xy[steps["released"]])
    steps["attacker_error"] = distances(true_xy, city.xy[kept[guess]])

    tracks = []
    for rows in runs(trace.track):
        number = int(trace.track[rows.start])
        name = str(fixes.tracks[number])
        public_id = name if job.keep_ids else pseudonym(job.key, user, number, int(trace.step[rows.start]))
        tracks.append(TrackResult(public_id, user, name, number, named, steps[rows]))
    off_map = int((matching.location == OFF_MAP).sum())
    summary = UserResult(
        user=user,
        named=named,
        fixes=len(fixes.time),
        tracks=len(fixes.tracks),
        merged=len(fixes.time) - off_map - len(steps),
        withheld={"off the map": off_map} if off_map else {},
        spent=float(steps["spent"].sum()),
        has_history=bool(len(person.habits.presence)),
        history_released=job.knowledge.has_seen(fixes),
        blocks=person.fencing.blocks.tolist(),
        stops=_unfenced_stops(fixes, matching, trace, person.fencing),
    )
    return as_records(tracks, summary)


def _unfenced_stops(fixes: Fixes, matching: Matching, trace: Trace, fencing: Fencing) -> list[list[int]]:
    """List the unfenced spots at which tracks start, end or stay: spot, day, and the releases made there."""
    spot = square_keys(np.floor(matching.xy / STAY_RADIUS).astype(np.int64))
    visits = run_bounds(np.cumsum(np.diff(spot, prepend=0) | np.diff(fixes.track_of, prepend=0) != 0))
    first, last = visits[:-1], visits[1:] - 1
    stops = np.isin(first, fixes.start) | np.isin(last + 1, fixes.start)
    stops |= fixes.time[last] - fixes.time[first] >= SHORTEST_STAY * MICROSECONDS
    stops &= (fencing.stand_in(matching.xy[first]) < 0) & (matching.location[first] != OFF_MAP)
    releases = np.diff(np.searchsorted(trace.rows, visits))
    return np.column_stack([spot[first], fixes.time[first] // DAY, releases])[stops].tolist()
