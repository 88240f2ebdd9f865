"""From a survey to the figures that are published. Nothing here can reach the truth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Floats
from roadpriv.aggregates._curator import Answer
from roadpriv.aggregates._layout import Layout
from roadpriv.aggregates._model import diagonal
from roadpriv.aggregates._priors import hour_shares
from roadpriv.aggregates._survey import Figure, Survey
from roadpriv.routing._paths import Paths


class Ranged(NamedTuple):
    """Numbers of trips, each with a range that should hold the truth."""

    trips: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that public files are made from."""

    layout: Layout
    units: Figure
    trips: Figure
    mean_length: Figure  # km
    streets: Ranged
    pairs: Floats
    hours: Floats  # shares
    routes: Paths
    shares: Floats  # of each route
    signal: float  # how many standard deviations the street counts stand above pure noise


def estimate_from(survey: Survey) -> Estimate:
    """Fit the model to all answers, and scale it to the noisy number of trips."""
    model, answers, total = survey.model, survey.answers, survey.trips.value
    fitted = {name: answer for name, answer in answers.items() if name != "hours"}
    shares = model.fit(fitted, diagonal(survey.street_weights), survey.mean_length)
    streets = total * (shares @ model.tables["streets"])
    return Estimate(
        layout=model.priors.layout,
        units=survey.units,
        trips=survey.trips,
        mean_length=survey.mean_length,
        streets=Ranged(streets, np.floor(streets / 2), np.ceil(streets * 2)),
        pairs=total * (shares @ model.tables["pairs"]),
        hours=hour_shares(answers["hours"]),
        routes=model.pool.paths,
        shares=shares,
        signal=_signal(answers["streets"], survey.street_weights * (model.pool.prior @ model.tables["streets"])),
    )


def _signal(answer: Answer, expected: Floats) -> float:
    """Project the counts on what was expected before they were seen. With no trips, that is standard normal."""
    return float(answer.values @ expected / np.linalg.norm(expected) / answer.sigma)
