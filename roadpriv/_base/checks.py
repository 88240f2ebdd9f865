"""Checks of options, made before any work."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from roadpriv._base.errors import ParameterError


def number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> float:
    """Require a finite number above 0 (or at least 0) and under a limit."""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if (result >= 0 if zero else result > 0) and result < below:
            return result
    wanted = "0 or more" if zero else "above 0"
    if below < math.inf:
        wanted += f" and below {below:g}"
    raise ParameterError(f"{name} must be a finite number, {wanted}; got {value!r}.")


def whole(name: str, value: Any, *, least: int = 1) -> int:
    """Require a whole number of at least `least`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise ParameterError(f"{name} must be a whole number, {least} or more; got {value!r}.")


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Require one of a few names, and suggest the closest."""
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), list(options), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ParameterError(f"{name} must be one of {', '.join(options)}; got {value!r}.{hint}")


def instance(name: str, value: Any, kind: type, example: str) -> None:
    """Require an object of one of roadpriv's classes."""
    if not isinstance(value, kind):
        raise ParameterError(f"{name} must be a {kind.__name__}, such as {example}; got a {type(value).__name__}.")


def lon_lat(name: str, value: Any) -> tuple[float, float]:
    """Require a (longitude, latitude) pair. The message does not repeat it."""
    try:
        lon, lat = (float(part) for part in value)
    except (TypeError, ValueError):
        raise ParameterError(f"{name} must be two numbers: longitude, latitude.") from None
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise ParameterError(f"{name} must be a longitude within ±180, then a latitude within ±90.")
    return lon, lat


def box(value: Any) -> tuple[float, float, float, float]:
    """Require a (west, south, east, north) box in degrees."""
    try:
        west, south, east, north = (float(part) for part in value)
    except (TypeError, ValueError):
        raise ParameterError("A box is four numbers: west, south, east, north.") from None
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise ParameterError(
            "A box is west, south, east, north in degrees, with west < east (within ±180) "
            "and south < north (within ±90). Check the order."
        )
    return west, south, east, north
