"""`Profile`: users' habits, their sensitive places and their budgets."""

from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse

from roadpriv._base import checks
from roadpriv._base.arrays import Ints
from roadpriv._base.errors import InputError, ParameterError
from roadpriv._base.output import whole_folder
from roadpriv._base.progress import with_progress
from roadpriv._drawing.mappable import Mappable
from roadpriv._drawing.scene import Scene
from roadpriv.city._city import City, check_city
from roadpriv.city._tables import read_places
from roadpriv.profile import _saving
from roadpriv.profile._fences import FENCE_SIZE, block_size, read_fences
from roadpriv.profile._habits import learn_habits, no_habits, pool
from roadpriv.profile._person import Person, Settings
from roadpriv.profile._saving import EVERYONE, Contents
from roadpriv.profile._views import profile_scene, write_budgets
from roadpriv.tracks._clock import DEFAULT_STEP, step_length
from roadpriv.tracks._fit import all_off_map, check_fit
from roadpriv.tracks._fixes import Fixes
from roadpriv.tracks._match import fixes_and_matching


class Profile(Mappable):
    """What the attacker is assumed to know of each user. It shows where they live: keep it private.

    A profile keeps the habits of every user in its history apart, and `protect` gives each their own.
    Looked at as a whole, or given to a `Stream`, it is all of them pooled; `for_user` picks one.
    """

    def __init__(self, _contents: Contents) -> None:
        if not isinstance(_contents, Contents):
            raise ParameterError("Build a Profile with Profile.learn or Profile.load.")
        self._contents = _contents
        self._settings, self._habits, self._seen = _contents

    @classmethod
    def learn(
        cls,
        history: Any,
        city: City,
        *,
        step: float = DEFAULT_STEP,
        alpha: float = 1.0,
        beta: float = 1.0,
        gamma: float = 0.25,
        places: Any = None,
        sensitive: Any = None,
        fences: Any = None,
        fence_size: float = FENCE_SIZE,
        progress: bool = True,
    ) -> "Profile":
        """Learn transitions, stays and sensitivity from earlier tracks.

        Parameters
        ----------
        history
            Raw or matched tracks. With None, the profile knows the roads alone.
        step
            The clock's step, in seconds.
        alpha, beta, gamma
            The weights in S = αL + βF + γC. L and F are shares and C runs to 4, so by default each
            term can reach 1.
        places
            Your own ratings, which replace the map's: (lon, lat, class) tuples, a GeoDataFrame with a
            column `class`, or a CSV or vector file.
        sensitive
            Your own list of sensitive places, in the same forms. By default they are each user's main
            stay places and the locations of class 4.
        fences
            (lon, lat) pairs, and "auto" for each user's main stay places. The block around each becomes
            one location.
        fence_size
            The side of a block in metres, rounded up to whole cells.
        progress
            Show a progress bar on long work.
        """
        check_city(city)
        step_length(step)
        alpha, beta, gamma = (
            checks.number(*weight, zero=True) for weight in (("alpha", alpha), ("beta", beta), ("gamma", gamma))
        )
        if not alpha + beta + gamma:
            raise ParameterError("At least one of alpha, beta and gamma must be above 0.")
        size = block_size(city, fence_size)
        blocks, auto = read_fences(fences, city, size)
        classes = city._parts.classes.copy()
        if places is not None:
            rated, rating = _locate_places(places, city, "places")
            classes[rated] = 0
            np.maximum.at(classes, rated, rating)
        own = None if sensitive is None else np.unique(_locate_places(sensitive, city, "sensitive")[0])
        settings = Settings(city, float(step), (alpha, beta, gamma), classes, own, blocks, size)
        if history is None:
            if auto:
                raise ParameterError(
                    "Automatic fences are found in a history, never in the tracks being released. Pass earlier "
                    "tracks as history (--history), or name the place (--fence LON,LAT)."
                )
            return cls(Contents(settings, {}, np.empty(0, np.int64)))

        fixes, matching = fixes_and_matching(history, city)
        check_fit(fixes.lonlat, city, "The history")
        people = list(fixes.by_user())
        if fixes.anonymous:
            people = [(EVERYONE, np.concatenate([rows for _, rows in people]))]
        habits = {
            user: learn_habits(fixes.take(rows), matching and matching.take(rows), city, step, blocks, size, auto=auto)
            for user, rows in with_progress(people, "Learning", len(people), show=progress)
        }
        if not any(len(own.presence) for own in habits.values()):
            raise all_off_map("the history")
        return cls(Contents(settings, habits, _digests(fixes)))

    @property
    def city(self) -> City:
        """The city that the profile was learned on."""
        return self._settings.city

    @property
    def step(self) -> float:
        """The clock's step, in seconds."""
        return self._settings.step

    @property
    def users(self) -> list[str]:
        """The users whose habits are known. Empty if the history named none, and so applies to all."""
        return [user for user in self._habits if user != EVERYONE]

    def for_user(self, user: object) -> "Profile":
        """Give one user's profile, which then applies to whichever tracks it is used on."""
        if str(user) not in self.users:
            raise ParameterError(f"The profile has no user {user!r}; see profile.users.")
        return Profile(self._contents._replace(habits={EVERYONE: self._habits[str(user)]}))

    def pooled(self) -> "Profile":
        """Give all users' habits as one profile, which then applies to everyone."""
        return Profile(self._contents._replace(habits={EVERYONE: self._everyone.habits}))

    def budgets(self, *, epsilon: float = 1.0, sensitive_budget: float | None = None) -> gpd.GeoDataFrame:
        """Run PPBA, and give a row per location in the city's CRS. A fenced block has one row.

        The columns are stay_share (L), visit_share (F), poi_class (C), sensitivity (S), sensitive and budget.
        The options are those of `PTPPM`.
        """
        checks.number("epsilon", epsilon)
        if sensitive_budget is not None:
            checks.number("sensitive_budget", sensitive_budget)
        person = self._everyone
        columns = {
            "stay_share": person.stay_share,
            "visit_share": person.visit_share,
            "poi_class": person.classes,
            "sensitivity": person.sensitivity,
            "sensitive": person.sensitive,
            "budget": person.budgets(epsilon, sensitive_budget),
        }
        points = shapely.points(person.fencing.xy)
        return gpd.GeoDataFrame(columns, person.fencing.kept, geometry=points, crs=self.city.crs).rename_axis(
            "location"
        )

    def transition_counts(self) -> sparse.csr_array:
        """Give N, the history's step-to-step moves, in the order of `budgets`."""
        return self._everyone.counts.copy()

    def transition_matrix(self) -> sparse.csr_array:
        """Give M in the order of `budgets`. The belief mixes it with a uniform restart of 0.0001."""
        return self._everyone.chain.matrix()

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the profile and its city to one file, which only its owner can read."""
        _saving.save(self._contents, path, overwrite=overwrite)

    @classmethod
    def load(cls, path: str | Path) -> "Profile":
        """Read a profile that `save` wrote. Its city comes with it, as `city`."""
        return cls(_saving.load(path))

    def export(
        self, out: str | Path, *, epsilon: float = 1.0, sensitive_budget: float | None = None, overwrite: bool = False
    ) -> Path:
        """Write `budgets` to ``out/private`` as GeoJSON squares, with a QGIS style."""
        table = self.budgets(epsilon=epsilon, sensitive_budget=sensitive_budget)
        with whole_folder(out, overwrite=overwrite, sides=["private"]) as draft:
            write_budgets(table, epsilon, self.city, draft / "private")
        return Path(out)

    @cached_property
    def _everyone(self) -> Person:
        return Person(self._settings, pool([no_habits(self._settings.blocks), *self._habits.values()]))

    @cached_property
    def _stranger(self) -> Person:
        """Someone with no history."""
        return Person(self._settings, no_habits(self._settings.blocks)) if self._habits else self._everyone

    def _person(self, user: str | None) -> Person:
        """Give the profile that applies to a user; None is a track that names no user."""
        if user is None or EVERYONE in self._habits:
            return self._everyone
        return Person(self._settings, self._habits[user]) if user in self._habits else self._stranger

    def _has_seen(self, fixes: Fixes) -> bool:
        """Tell whether some of these very fixes were in the history."""
        digests = _digests(fixes)
        return bool((np.searchsorted(self._seen, digests) < np.searchsorted(self._seen, digests, "right")).any())

    def _scene(self) -> Scene:
        return profile_scene(self.budgets(), self._everyone.fencing)

    def _facts(self) -> dict[str, object]:
        person = self._everyone
        return {
            "Users": len(self.users) or ("one history for all" if self._habits else "none; roads only"),
            "Step": f"{self.step:g} s",
            "Moves counted": f"{person.habits.moves[:, 2].sum():,}",
            "Sensitive locations": f"{person.sensitive.sum():,} of {len(person.sensitive):,}",
            "Fenced blocks": len(person.fencing.blocks),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to workers without the caches."""
        return Profile, (self._contents,)


def profile_for(city: City, profile: Profile | None, step: float | None) -> Profile:
    """Check that a profile fits a city and a step. With none, give the profile of the roads alone."""
    check_city(city)
    if profile is None:
        return Profile.learn(None, city, step=DEFAULT_STEP if step is None else step)
    checks.instance("profile", profile, Profile, "rp.Profile.learn(history, city)")
    if profile.city is not city and profile.city._fingerprint != city._fingerprint:
        raise ParameterError("The profile was learned on another map or cell size. Use profile.city, or learn it anew.")
    if step is not None and step_length(step) != step_length(profile.step):
        raise ParameterError(f"The profile was learned with step={profile.step:g}, not {step:g}. Use the same step.")
    return profile


def _locate_places(source: Any, city: City, what: str) -> tuple[Ints, Ints]:
    """Give the locations that the user's places touch, and the class that each place gives."""
    places = read_places(source, what)
    location, place = city._touching(places.to_crs(city.crs).geometry.to_numpy())
    if missing := sorted({*range(len(places))} - {*place.tolist()}):
        raise InputError(f"{what}: place {missing[0] + 1} lies off the map. Longitude comes first, then latitude.")
    return location, places["poi_class"].to_numpy()[place]


def _digests(fixes: Fixes) -> Ints:
    """Mix the time and position of the ends of each track, and of every 16th second's fixes."""
    chosen = fixes.time // 1_000_000 % 16 == 0
    chosen[fixes.start[:-1]] = chosen[fixes.start[1:] - 1] = True
    lon, lat = np.round(fixes.lonlat[chosen] * 1e6).astype(np.int64).T
    return np.unique((fixes.time[chosen] * 0x2545F4914F6CDD1D + lon) * 0x5851F42D4C957F2D + lat)
