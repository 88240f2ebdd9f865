"""Privacy against loss, with each mechanism's parameter solved for equal privacy and for equal loss."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from roadpriv._base import checks
from roadpriv._base.arrays import Floats
from roadpriv._base.errors import ParameterError
from roadpriv.evaluation._measures import Resampling, interval, summarise
from roadpriv.studies import _figures as figures
from roadpriv.studies._arms import PARAMETERS, Arm
from roadpriv.studies._experiment import Experiment, Outcome, pick, stacked, with_interval
from roadpriv.studies._lab import Lab

_BASES = {"measured": ("error/optimal", "shift"), "belief": ("belief_error", "belief_shift")}
_Curves = dict[str, dict[str, Floats]]  # by label, then "error" or "shift": a row per value, a column per resample


@dataclass(frozen=True, kw_only=True)
class Tradeoff(Experiment):
    """kind = "tradeoff"."""

    about = (
        "One parameter is swept for each mechanism, and solved by interpolation so that all give the same privacy, "
        "or the same loss; a further run at the solution checks it. Differences are the first mechanism's against "
        "the second's, in per cent, with paired intervals."
    )

    parameter: str = "epsilon_s"
    values: list[float] = field(default_factory=lambda: [0.1, 0.25, 0.5, 1, 2, 4, 8, 16])
    error: float | None = None
    shift: float | None = None
    places: str = "all"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("parameter", self.parameter, PARAMETERS)
        checks.choice("places", self.places, ("all", "sensitive"))
        if len(self.values) < 2 or sorted(checks.number("A value", v) for v in self.values) != self.values:
            raise ParameterError("values must list at least two numbers, in rising order.")

    def variants(self, arms: Sequence[Arm]) -> Sequence[Arm]:
        """List every setting."""
        return [arm.at(**{self.parameter: value}) for arm in arms for value in self.values]

    def run(self, lab: Lab, arms: Sequence[Arm]) -> Outcome:
        """Do the experiment."""
        keys = [{"mechanism": arm.label, self.parameter: value} for arm in arms for value in self.values]
        runs = self.trials(lab, self.variants(arms))
        table = stacked([summarise(steps) for steps in runs], keys)
        solved: list[dict[str, Any]] = []
        differences: list[dict[str, Any]] = []
        for basis in _BASES:
            draws = np.array([self._draws(steps, basis) for steps in runs]).reshape(len(arms), len(self.values), 2, -1)
            curves = {arm.label: {"error": own[:, 0], "shift": own[:, 1]} for arm, own in zip(arms, draws, strict=True)}
            for equal, target in (("error", self.error), ("shift", self.shift)):
                self._solve(
                    curves,
                    {"basis": basis, "equal": equal},
                    target or _common_middle(curves, equal),
                    solved,
                    differences,
                )

        by_label = {arm.label: arm for arm in arms}
        found = [row for row in solved if row["basis"] == "measured" and np.isfinite(row[self.parameter])]
        checked = self.trials(
            lab, [by_label[row["mechanism"]].at(**{self.parameter: row[self.parameter]}) for row in found]
        )
        for row, steps in zip(found, checked, strict=True):
            row["rerun_error"], row["rerun_shift"] = (draws[0] for draws in self._draws(steps, "measured"))

        error, shift = pick(table, "error", "optimal", self.places), pick(table, "shift")
        blind = error["no_release_error"].mean()
        tables = {
            "": table,
            "solved": pd.DataFrame(solved).assign(no_release_error=blind),
            "differences": pd.DataFrame(differences),
        }
        shown = [tables["solved"].round(dict.fromkeys(tables["solved"].columns.drop(self.parameter), 0))]
        if differences:
            cells = tables["differences"].assign(cell=with_interval(tables["differences"], 1))
            cells["what"] = cells["measure"] + " at equal " + cells["equal"] + ", " + cells["basis"]
            shown.append(
                cells.pivot_table(
                    index=["mechanism", "against"], columns="what", values="cell", aggfunc="first", sort=False
                ).reset_index()
            )
        return Outcome(tables, self._figure(error, shift, blind), shown)

    def _draws(self, steps: pd.DataFrame, basis: str) -> tuple[Floats, Floats]:
        """Give the resampled error at the chosen places, and the resampled shift everywhere."""
        (error, shift), resampling = _BASES[basis], Resampling(steps)
        return resampling.means(steps[error].where(steps["sensitive"] | (self.places == "all"))), resampling.means(
            steps[shift]
        )

    def _solve(
        self, curves: _Curves, keys: dict[str, str], target: float, solved: list[Any], differences: list[Any]
    ) -> None:
        equal, other = keys["equal"], {"error": "shift", "shift": "error"}[keys["equal"]]
        found = {}
        for label, own in curves.items():
            found[label] = at_crossing(own[equal], target, own[other])
            value = np.exp(at_crossing(own[equal][:, :1], target, np.log(self.values)[:, None])[0])
            row = {"target": target, "mechanism": label, self.parameter: float(f"{value:.3g}")}
            solved.append(keys | row | {equal: target, other: found[label][0]})
        for label, against in combinations(curves, 2):
            with np.errstate(divide="ignore", invalid="ignore"):
                percent = 100 * (found[label] / found[against] - 1)
            differences.append(
                keys | {"target": target, "mechanism": label, "against": against, "measure": other} | interval(percent)
            )

    def _figure(self, error: pd.DataFrame, shift: pd.DataFrame, blind: float) -> Any:
        figure, (ax,) = figures.panels(1)
        figure.set_size_inches(7.5, 5)
        for label, style in figures.styles(error["mechanism"].tolist()).items():
            own = error[error["mechanism"] == label].merge(
                shift[["mechanism", self.parameter, "value"]].rename(columns={"value": "shift"})
            )
            own = own[(own["value"] >= 5) & (own["shift"] >= 5)]
            figures.curve(ax, own["shift"], own, label, style)
        if np.isfinite(blind):
            figures.no_release(ax, blind)
        figures.logarithmic(ax, "xy")
        ax.set(xlabel=figures.SHIFT, ylabel=figures.ERROR + " at sensitive places" * (self.places != "all"))
        return figures.finish(figure)


def at_crossing(level: Floats, target: float, other: Floats) -> Floats:
    """Interpolate `other` where `level` first crosses the target, down each column. NaN where it never does.

    >>> at_crossing(np.array([[9.0], [5], [7]]), 6, np.array([[0.0], [4], [8]])).tolist()
    [3.0]
    """
    above = level - target
    crosses = (above[:-1] * above[1:] <= 0) & (above[:-1] != above[1:])
    row, column = crosses.argmax(axis=0), np.arange(level.shape[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        share = above[row, column] / (above[row, column] - above[row + 1, column])
        return np.where(
            crosses.any(axis=0), other[row, column] + share * (other[row + 1, column] - other[row, column]), np.nan
        )


def _common_middle(curves: _Curves, measure: str) -> float:
    """Give the geometric middle of the range that every curve covers."""
    values = np.array([own[measure][:, 0] for own in curves.values()])
    values = values[np.ptp(values, axis=1) > 0] if (np.ptp(values, axis=1) > 0).any() else values
    return float(f"{np.sqrt(max(values.min(axis=1).max(), 1) * values.max(axis=1).min()):.3g}")
