"""The questions that are put to the `Curator`, in order. Each is shaped by the map and by earlier answers alone."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roadpriv._base.arrays import Floats
from roadpriv.aggregates._curator import Answer, Curator, Question
from roadpriv.aggregates._layout import Table
from roadpriv.aggregates._model import Model, diagonal
from roadpriv.aggregates._pool import draw_pool
from roadpriv.aggregates._priors import Priors, class_middles

# Shares of the budget, which add up to 1.
UNITS = 0.01
CAP_SHARES = {"trips": 0.03, "ends": 0.01, "lengths": 0.01, "excess": 0.01, "streets": 0.02}
SUM_SHARES = {
    "trips": 0.09,
    "ends": 0.12,
    "pairs": 0.05,
    "lengths": 0.03,
    "hours": 0.05,
    "excess": 0.03,
    "streets": 0.54,
}
_EMPHASIS = 0.5
_ABOVE = 0.6


class Figure(NamedTuple):
    """An estimate, with its standard error."""

    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Survey:
    """Everything that was learned of the tracks. All of it has noise, and could be published."""

    units: Figure
    trips: Figure
    mean_length: Figure  # km
    answers: dict[str, Answer]  # by table
    street_weights: Floats  # each edge's count was multiplied by this before the cap and the noise
    model: Model


def take_survey(curator: Curator, priors: Priors) -> Survey:
    """Spend the whole budget."""
    units = Figure(curator.units(UNITS), curator.sigma(UNITS))
    asking = _Asking(curator, max(units.value, units.error))
    trips, usual_trips = asking.trips()
    answers = asking.small_tables(usual_trips)
    lengths = priors.lengths(answers["lengths"])
    mean_length = asking.mean_length(float(lengths @ class_middles()) / 1000, trips, usual_trips)
    rng = generator_from(answers["ends"].values)
    model = Model(priors, draw_pool(priors, priors.ends(answers["ends"]), lengths, rng))
    weights = _street_weights(model)
    answers["streets"] = asking.streets(weights, usual_trips)
    return Survey(units, trips, mean_length, answers, weights, model)


def generator_from(noisy: Floats) -> np.random.Generator:
    """Seed later choices from noisy values, so that they say nothing of the generator that drew the noise."""
    return np.random.default_rng(np.frombuffer(hashlib.sha256(noisy.tobytes()).digest(), "<u4"))


def _street_weights(model: Model) -> Floats:
    """Weigh each edge by its length and expected traffic, so that a unit's cap is spent where counts can be read."""
    streets, prior = model.tables["streets"], model.pool.prior
    length, traffic = model.priors.layout.city.roads.network.length, prior @ streets
    busy = (traffic**2 @ length) / (traffic @ length)
    weights = np.sqrt(length + 1) * np.minimum(traffic / busy + 0.05, 1) ** _EMPHASIS
    return weights / np.sqrt(prior @ (streets.power(2) @ weights**2))  # a usual trip then has length 1


@dataclass(frozen=True)
class _Asking:
    """Finds a cap for each sum, and asks for the sum."""

    curator: Curator
    units: float  # noisy

    def trips(self) -> tuple[Figure, float]:
        """Give the number of trips, and about how many a busy unit makes."""
        question = Question("totals", Table(np.array([[1.0], [0.0]])))
        above = self._above("trips", 0.5)
        usual = self._cap("trips", question, np.geomspace(1, 2**15.75, 64), above)
        # With few units only the median can be found, which would cut off too much.
        cap = usual * (1 + 2 * above) if usual > 1 else 1 + above
        total = self.curator.total(question, cap, SUM_SHARES["trips"])
        return Figure(max(float(total.values[0]), 0.0), total.sigma), usual

    def small_tables(self, trips: float) -> dict[str, Answer]:
        """Count trip ends, pairs of zones, lengths and hours."""
        candidates = np.geomspace(np.sqrt(trips) / 2, trips, 8)
        cap = self._cap("lengths", Question("lengths"), candidates, self._above("lengths", _ABOVE))
        ends = self._cap("ends", Question("ends"), np.sqrt(2) * candidates, self._above("ends", _ABOVE))
        shared = np.sqrt(cap * np.sqrt(trips))
        caps = {"ends": ends, "pairs": shared, "lengths": cap, "hours": shared}
        return {name: self.curator.total(Question(name), cap, SUM_SHARES[name]) for name, cap in caps.items()}

    def mean_length(self, guess: float, trips: Figure, usual_trips: float) -> Figure:
        """Correct a guess by the kilometres that trips have beyond it, which take less noise than all kilometres."""
        question = Question("totals", Table(np.array([[-guess], [1.0]])))
        above = self._above("excess", 0.5)
        cap = self._cap("excess", question, guess * np.geomspace(np.sqrt(usual_trips) / 4, 4 * usual_trips, 16), above)
        excess = self.curator.total(question, cap * (1 + 3 * above), SUM_SHARES["excess"])
        number = max(trips.value, 2 * trips.error)
        change = float(np.clip(excess.values[0] / number, -guess / 2, guess))
        return Figure(guess + change, float(np.hypot(excess.sigma / number, 0.01 * guess + 0.2 * abs(change))))

    def streets(self, weights: Floats, trips: float) -> Answer:
        """Count the trips on each edge."""
        question = Question("streets", diagonal(weights))
        candidates = np.geomspace(np.sqrt(trips) / 2, 2.5 * trips, 16)
        cap = self._cap("streets", question, candidates, self._above("streets", _ABOVE))
        return self.curator.total(question, cap, SUM_SHARES["streets"])

    def _above(self, name: str, most: float) -> float:
        """Choose the share of units that a cap may cut: as few as the search can tell from none."""
        return float(np.clip(3 * self.curator.sigma(CAP_SHARES[name] / 4) / self.units, 0.01, most))

    def _cap(self, name: str, question: Question, candidates: Floats, above: float) -> float:
        return self.curator.cap(question, candidates, above, self.units, CAP_SHARES[name])
