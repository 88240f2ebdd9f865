"""Adding a release's results up into its report."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from roadpriv._base.errors import count
from roadpriv.matching._fit import all_off_map
from roadpriv.mechanisms._interface import parameters, traits
from roadpriv.publishing._report import Report
from roadpriv.publishing._results import Results, UserResult
from roadpriv.release._job import HISTORY_RELEASED, Job

_SUMMED = ("shift", "expected_error", "attacker_error", "bound_missed", "drifted")
_REVISIT_DAYS, _REVISIT_RELEASES = 3, 100  # either makes a place much revisited


def build_report(job: Job, results: Results) -> Report:
    """Add up the results, a track at a time."""
    sums, released, tracks, most = np.zeros(len(_SUMMED)), 0, 0, 0.0
    for track in results.tracks():
        sums += [track.steps[name].sum() for name in _SUMMED]
        released += len(track.steps)
        tracks += 1
        most = max(most, track.steps["spent"].sum())
    if not released:
        raise all_off_map()
    shift, expected, measured, missed, drifted = sums.tolist()

    ledger = results.done.ledger
    withheld, totals = Counter(ledger.withheld), Counter[str]()
    spent, nameless = [], []
    for user in results.users():
        withheld.update(user.withheld)
        spent.append(user.spent)
        nameless += [] if user.named else user.stops
        totals.update(_counts(user))
    totals["revisiting"] += _much_revisited(nameless)
    budget = {
        "meaning": traits(job.mechanism).spending,
        "mean_per_track": round(sum(spent) / tracks, 6),
        "most_per_track": round(float(most), 6),
        "most_per_user": round(max(spent), 6),
    }
    return Report(
        mechanism=job.mechanism.name,
        parameters=parameters(job.mechanism),
        guarantee=job.mechanism.guarantee,
        step=job.step,
        cell_size=job.city.cell_size,
        network=job.city.network,
        remap=job.remap,
        seed=job.seed,
        users=len(spent),
        tracks={"read": totals["tracks"], "released": tracks},
        fixes={
            "read": totals["fixes"] + ledger.withheld.total(),
            "released": released,
            "merged": totals["merged"],
            "withheld": withheld.total(),
            "withheld_by_reason": dict(sorted(withheld.items())),
        },
        mean_shift=round(shift / released, 1),
        attacker_expected_error=round(expected / released, 1),
        attacker_measured_error=round(measured / released, 1),
        steps_bound_not_met=round(missed),
        drift_rate=round(drifted / released, 4),
        budget=None if np.isnan(spent).any() else budget,
        fenced_users=totals["fenced"],
        users_without_history=totals["no history"],
        users_with_unfenced_revisits=totals["revisiting"],
        skipped_files=ledger.skipped_files,
        failed_files=results.done.failed_files,
        notes=_notes(job, totals, withheld["off the map"]),
    )


def _counts(user: UserResult) -> dict[str, int]:
    return {
        "fixes": user.fixes,
        "tracks": user.tracks,
        "merged": user.merged,
        "fenced": int(bool(user.blocks)),
        "no history": int(not user.has_history),
        "history released": int(user.history_released),
        "revisiting": int(user.named and _much_revisited(user.stops)),
    }


def _much_revisited(stops: Iterable[list[int]]) -> bool:
    days, releases = defaultdict(set), Counter[int]()
    for spot, day, number in stops:
        days[spot].add(day)
        releases[spot] += number
    return any(len(days[spot]) >= _REVISIT_DAYS or releases[spot] >= _REVISIT_RELEASES for spot in days)


def _notes(job: Job, totals: Counter[str], off_map: int) -> list[str]:
    notes = [HISTORY_RELEASED] if totals["history released"] else []
    if job.city.pois.empty:
        notes.append("The map has no points of interest, so none was protected as sensitive.")
    if job.knowledge.users and totals["no history"]:
        notes.append(
            f"The history has no tracks of {count(totals['no history'], 'user')}, whose profile is the roads alone. "
            "Check that the user ids agree."
        )
    if off_map > totals["fixes"] / 10:
        notes.append(f"{off_map / totals['fixes']:.0%} of the fixes lie off the map and were withheld.")
    if totals["revisiting"]:
        notes.append(
            f"The tracks of {count(totals['revisiting'], 'user')} keep returning to a place that has no fence. Noise "
            "averages out, so a home can be found. Add --fence LON,LAT, or --fence auto with --history."
        )
    return notes
