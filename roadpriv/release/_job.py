"""The settings of one release, checked before any work."""

from dataclasses import dataclass, field
from typing import Any

from roadpriv._base.errors import ParameterError
from roadpriv.city._city import City, check_city
from roadpriv.mechanisms._by_name import as_mechanism
from roadpriv.mechanisms._interface import Mechanism
from roadpriv.profile._fences import FENCE_SIZE
from roadpriv.profile._profile import Profile, profile_for
from roadpriv.release._engine import min_errors, warn_if_unsafe
from roadpriv.release._randomness import new_key
from roadpriv.tracks._clock import DEFAULT_STEP

HISTORY_RELEASED = (
    "The history holds fixes that are also being released. The guarantees do not hide the profile, "
    "so those fixes can show through it. Use earlier tracks as history."
)


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs besides the fixes."""

    profile: Profile
    mechanism: Mechanism
    remap: bool
    keep_ids: bool
    seed: int | None = field(repr=False)
    key: bytes = field(repr=False)

    @property
    def city(self) -> City:
        """The map."""
        return self.profile.city


def make_job(
    city: City,
    *,
    mechanism: Any,
    profile: Profile | None,
    history: Any = None,
    step: float | None,
    fences: Any,
    fence_size: float | None,
    remap: bool,
    keep_ids: bool = False,
    seed: int | None,
    progress: bool = False,
) -> Job:
    """Check the options, and learn the profile unless one is given."""
    check_city(city)
    chosen, key = as_mechanism(mechanism), new_key(seed)
    min_errors(chosen, city)
    if profile is None:
        profile = Profile.learn(
            history,
            city,
            step=DEFAULT_STEP if step is None else step,
            fences=fences,
            fence_size=FENCE_SIZE if fence_size is None else fence_size,
            progress=progress,
        )
    elif history is not None:
        raise ParameterError("Give a history or a profile, not both.")
    elif fences is not None or fence_size is not None:
        raise ParameterError(
            "Fences must stand before anything is learned, or the profile gives the place away. "
            "Pass them to Profile.learn, or pass history in place of profile."
        )
    warn_if_unsafe(chosen)
    return Job(
        profile_for(city, profile, step), chosen, bool(remap), bool(keep_ids), None if seed is None else int(seed), key
    )
