"""The errors and the warning that roadpriv raises. No message ever holds a position."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class RoadprivError(Exception):
    """Base of every error that roadpriv raises on purpose."""


class ParameterError(RoadprivError, ValueError):
    """An option has a value that cannot be used."""


class InputError(RoadprivError, ValueError):
    """A file or table cannot be read, or does not fit the map."""


class OffMapError(InputError):
    """A fix, or every fix, lies too far from the city's roads to be released."""


class DownloadError(RoadprivError):
    """OpenStreetMap's servers gave no complete answer."""


class OutputError(RoadprivError):
    """The output cannot be written, or would replace an earlier one."""


class RoadprivWarning(UserWarning):
    """Something was assumed, left out or left unprotected."""


def warn(message: str) -> None:
    """Raise a `RoadprivWarning`, at the line of the user's that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in {"roadpriv", "contextlib"}:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RoadprivWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Hold back roadpriv's warnings; on exit the list holds each distinct message."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RoadprivWarning)
        yield messages
    for item in caught:
        if not issubclass(item.category, RoadprivWarning):
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
        elif str(item.message) not in messages:
            messages.append(str(item.message))


def count(number: int, noun: str) -> str:
    """Write a number with its noun.

    >>> count(1, "fix"), count(1200, "fix"), count(2, "track")
    ('1 fix', '1,200 fixes', '2 tracks')
    """
    ending = "" if number == 1 else "es" if noun.endswith("x") else "s"
    return f"{number:,} {noun}{ending}"
