"""Sorting the rows of many files into the store."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from roadpriv._base.errors import InputError, collect_warnings, count, warn
from roadpriv._base.progress import with_progress
from roadpriv.city._map import CityMap
from roadpriv.fleet._store import Store
from roadpriv.matching._fit import misfit
from roadpriv.reading._fixes import no_fixes
from roadpriv.reading._ledger import Ledger
from roadpriv.reading._options import ReadOptions
from roadpriv.reading._sources import Reader, by_name

_MOST_NOTES = 8
_MOST_NAMES = 5


def sort_files(
    files: list[Path], options: ReadOptions, ledger: Ledger, city: CityMap, store: Store, progress: bool
) -> dict[str, Any]:
    """Sort every file's rows into the store, and give the account of the reading."""
    failed: dict[str, str] = {}
    misfits: dict[str, set[str]] = defaultdict(set)  # the files that drew each complaint
    sample = np.empty((0, 2))

    def checked(batches: Iterator[pd.DataFrame], name: str) -> Iterator[pd.DataFrame]:
        nonlocal sample
        for rows in filter(len, batches):
            lonlat = rows[["lon", "lat"]].to_numpy()
            if complaint := misfit(lonlat, city, name, fewest=10 if len(files) == 1 else 200):
                misfits[complaint].add(name)
            yield rows
            sample = np.vstack([sample[:: 1 + len(sample) // 4000], lonlat[:: 1 + len(lonlat) // 100]])

    with collect_warnings() as notes:
        for name, file in with_progress(by_name(files).items(), "Reading", len(files), show=progress):
            reader = Reader(options)
            try:
                store.add_fixes(checked(reader.file(file, name, alone=len(files) == 1), name))
            except InputError as error:
                failed[name] = str(error)
            else:
                ledger.add(reader.ledger)
        if not store.owners_to_do():
            raise InputError(next(iter(failed.values()))) if failed else no_fixes(ledger)
        if len(files) > 1 and (complaint := misfit(sample, city, "The tracks")):
            misfits[complaint] = {"The tracks"}
        for complaint, names in misfits.items():
            more = f" and {count(len(names) - _MOST_NAMES, 'more file')}" * (len(names) > _MOST_NAMES)
            warn(f"{', '.join(sorted(names)[:_MOST_NAMES])}{more}: {complaint}")
        Ledger(skipped_files=ledger.skipped_files).announce()
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{count(len(notes) - _MOST_NOTES, 'more warning')} came up in reading."]
    if failed:
        first = next(iter(failed.values()))
        notes.append(
            f"{len(failed):,} of {count(len(files), 'file')} could not be read; private/report.json lists all. {first}"
        )
    return {
        "withheld": ledger.withheld,
        "skipped": ledger.skipped_files,
        "failed": failed,
        "notes": notes,
        "columns": ledger.columns,
    }
