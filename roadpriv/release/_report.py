"""`Report`: what a release did and did not hide, in figures and in a few plain lines."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from roadpriv._base.errors import count, warn
from roadpriv.release._job import HISTORY_RELEASED, Job
from roadpriv.release._results import Results, UserResult
from roadpriv.tracks._fit import all_off_map
from roadpriv.tracks._ledger import Ledger

_SUMMED = ("shift", "expected_error", "attacker_error", "bound_missed", "drifted")
_REVISIT_DAYS, _REVISIT_RELEASES = 3, 100  # either makes a place much revisited


class Report(dict[str, Any]):
    """A release's figures, as in private/report.json. Print it for a summary.

    It depends on the true positions: keep it private. docs/outputs.md lists the keys.
    """

    def __str__(self) -> str:
        lines = [f"{label:<11}{text}" for label, text in self._lines().items()]
        return "\n".join(lines + [f"{'Note':<11}{note}" for note in self["notes"]])

    def _lines(self) -> dict[str, str]:
        fixes, tracks, budget = self["fixes"], self["tracks"], self["budget"]
        reasons = f" ({Ledger(Counter(fixes['withheld_by_reason'])).reasons()})" if fixes["withheld"] else ""
        lines = {
            "Fixes": f"{fixes['read']:,} read: {fixes['released']:,} released, {fixes['merged']:,} merged into a "
            f"step, {fixes['withheld']:,} withheld{reasons}",
            "Tracks": f"{tracks['released']:,} of {tracks['read']:,} released, from {count(self['users'], 'user')}",
            "Shift": f"{self['mean_shift']:,.0f} m on average",
            "Attacker": f"expected error {self['attacker_expected_error']:,.0f} m; "
            f"{self['attacker_measured_error']:,.0f} m on these tracks",
            "Bound": "this mechanism has no error bound",
            "Drift": f"{self['drift_rate']:.1%} of steps fell outside the δ-location set",
            "Budget": "none can be stated: this mechanism has no guarantee",
        }
        if "min_error" in self["parameters"]:
            lines["Bound"] = f"not met at {self['steps_bound_not_met']:,} of {count(fixes['released'], 'step')}"
        if budget is not None:
            lines["Budget"] = (
                f"ε spent {budget['meaning']}: {budget['mean_per_track']:,.1f} a track on average, "
                f"{budget['most_per_track']:,.1f} at most; {budget['most_per_user']:,.1f} at most a user"
            )
        if self["fenced_users"]:
            lines["Fences"] = f"{count(self['fenced_users'], 'user')} fenced"
        return lines


def build_report(job: Job, results: Results, ledger: Ledger, failed_files: dict[str, str]) -> Report:
    """Add up the results, a track at a time. `ledger` holds the rows that never reached a user."""
    sums, released, tracks, most = np.zeros(len(_SUMMED)), 0, 0, 0.0
    for track in results.tracks():
        sums += [track.steps[name].sum() for name in _SUMMED]
        released, tracks, most = (released + len(track.steps), tracks + 1, max(most, track.steps["spent"].sum()))
    if not released:
        raise all_off_map()
    shift, expected, measured, missed, drifted = sums.tolist()

    withheld, totals, spent, nameless = Counter(ledger.withheld), Counter[str](), [], []
    for user in results.users():
        withheld.update(user.withheld)
        spent.append(user.spent)
        nameless += [] if user.named else user.haunts
        totals.update(_counts(user))
    totals["revisiting"] += _much_revisited(nameless)
    budget = {
        "meaning": job.mechanism._spending,
        "mean_per_track": round(sum(spent) / tracks, 6),
        "most_per_track": round(float(most), 6),
        "most_per_user": round(max(spent), 6),
    }
    return Report(
        mechanism=job.mechanism.name,
        parameters=job.mechanism._parameters(),
        guarantee=job.mechanism.guarantee,
        step=job.profile.step,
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
        failed_files=failed_files,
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
        "revisiting": int(user.named and _much_revisited(user.haunts)),
    }


def _much_revisited(haunts: Iterable[list[int]]) -> bool:
    days, releases = defaultdict(set), Counter[int]()
    for spot, day, number in haunts:
        days[spot].add(day)
        releases[spot] += number
    return any(len(days[spot]) >= _REVISIT_DAYS or releases[spot] >= _REVISIT_RELEASES for spot in days)


def _notes(job: Job, totals: Counter[str], off_map: int) -> list[str]:
    notes = [HISTORY_RELEASED] if totals["history released"] else []
    if job.city._parts.pois.empty:
        notes.append("The map has no points of interest, so none was protected as sensitive.")
    if job.profile.users and totals["no history"]:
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


def announce(report: Report) -> None:
    """Raise a report's notes as warnings."""
    for note in report["notes"]:
        warn(note)
