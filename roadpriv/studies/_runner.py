"""Running a study's trials, each of which is kept on disk so that an interrupted study resumes."""

import hashlib
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roadpriv._base.arrays import Ints
from roadpriv._base.workers import Workers
from roadpriv._files.output import whole_file
from roadpriv.city._map import CityMap
from roadpriv.mechanisms._by_name import KINDS
from roadpriv.mechanisms._interface import Mechanism
from roadpriv.profile._person import Settings
from roadpriv.studies._cohort import Cohort


class Task(NamedTuple):
    """One call of `function(settings, trial)`, with its own list of sensitive locations."""

    function: Callable[[Settings, Any], pd.DataFrame]
    trial: Any
    sensitive: Ints | None


@dataclass(frozen=True, eq=False)
class Runner:
    """Runs an experiment's trials on a cohort."""

    cohort: Cohort
    folder: Path
    workers: Workers

    def run(self, label: str, groups: Sequence[Sequence[Task]]) -> list[pd.DataFrame]:
        """Give one table for each group of tasks."""
        shared = _digest((version("roadpriv"), self.cohort.settings))
        paths = [[self.folder / f"{_digest((shared, task))}.parquet" for task in group] for group in groups]
        named = (pair for own, group in zip(paths, groups, strict=True) for pair in zip(own, group, strict=True))
        to_do = {path.name: task for path, task in named if not path.exists()}
        done = self.workers.run(label, _perform, self.cohort.settings, to_do.items(), len(to_do)) if to_do else ()
        for name, table in done:
            with whole_file(self.folder / name, overwrite=True, private=True) as draft:
                table.to_parquet(draft)
        return [pd.concat(map(pd.read_parquet, own), ignore_index=True) for own in paths]


def _perform(settings: Settings, named: tuple[str, Task]) -> tuple[str, pd.DataFrame]:
    name, task = named
    return name, task.function(replace(settings, sensitive=task.sensitive), task.trial)


def _digest(value: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part + b"|")
    return digest.hexdigest()[:24]


def _parts(value: Any) -> Iterator[bytes]:
    """Spell out everything that decides a result."""
    if isinstance(value, np.ndarray):
        yield repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif isinstance(value, CityMap):
        yield value.fingerprint.encode()
    elif isinstance(value, Mechanism) and type(value) not in KINDS.values():
        yield secrets.token_bytes(16)  # its code may have changed, so its trials are always run anew
    elif is_dataclass(value):
        yield from _parts([type(value).__name__, *(getattr(value, item.name) for item in fields(value))])
    elif isinstance(value, tuple | list):
        yield from (part for item in value for part in _parts(item))
    else:
        yield (value.__name__ if callable(value) else repr(value)).encode()
