"""`Report`: what a release did and did not hide, in figures and in a few plain lines."""

from collections import Counter
from typing import Any

from roadpriv._base.errors import count, warn
from roadpriv.reading._ledger import Ledger


class Report(dict[str, Any]):
    """A release's figures, as in private/report.json. Print it for a summary.

    It depends on the true positions: keep it private. docs/outputs.md lists the keys.
    """

    def __str__(self) -> str:
        lines = [f"{label:<11}{text}" for label, text in summary_lines(self).items()]
        return "\n".join(lines + [f"{'Note':<11}{note}" for note in self["notes"]])


def summary_lines(report: Report) -> dict[str, str]:
    """Put the figures into words, by label."""
    fixes, tracks, budget = report["fixes"], report["tracks"], report["budget"]
    reasons = f" ({Ledger(Counter(fixes['withheld_by_reason'])).reasons()})" if fixes["withheld"] else ""
    lines = {
        "Fixes": f"{fixes['read']:,} read: {fixes['released']:,} released, {fixes['merged']:,} merged into a "
        f"step, {fixes['withheld']:,} withheld{reasons}",
        "Tracks": f"{tracks['released']:,} of {tracks['read']:,} released, from {count(report['users'], 'user')}",
        "Shift": f"{report['mean_shift']:,.0f} m on average",
        "Attacker": f"expected error {report['attacker_expected_error']:,.0f} m; "
        f"{report['attacker_measured_error']:,.0f} m on these tracks",
        "Bound": "this mechanism has no error bound",
        "Drift": f"{report['drift_rate']:.1%} of steps fell outside the δ-location set",
        "Budget": "none can be stated: this mechanism has no guarantee",
    }
    if "min_error" in report["parameters"]:
        lines["Bound"] = f"not met at {report['steps_bound_not_met']:,} of {count(fixes['released'], 'step')}"
    if budget is not None:
        lines["Budget"] = (
            f"ε spent {budget['meaning']}: {budget['mean_per_track']:,.1f} a track on average, "
            f"{budget['most_per_track']:,.1f} at most; {budget['most_per_user']:,.1f} at most a user"
        )
    if report["fenced_users"]:
        lines["Fences"] = f"{count(report['fenced_users'], 'user')} fenced"
    return lines


def announce(report: Report) -> None:
    """Raise a report's notes as warnings."""
    for note in report["notes"]:
        warn(note)
