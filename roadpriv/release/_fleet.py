"""`protect_files`: from files of any size to an output folder."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from roadpriv._base.errors import InputError, ParameterError, collect_warnings, count, warn
from roadpriv._base.output import beside, check_folder, whole_folder
from roadpriv._base.progress import with_progress
from roadpriv._base.workers import check_workers, run_tasks
from roadpriv.city._city import City
from roadpriv.mechanisms._interface import Mechanism
from roadpriv.profile._profile import Profile
from roadpriv.release._engine import min_errors
from roadpriv.release._job import Job, make_job
from roadpriv.release._report import Report, announce, build_report
from roadpriv.release._results import TrackResult, UserResult
from roadpriv.release._spill import Spill, open_spill
from roadpriv.release._users import protect_user
from roadpriv.release._writing import Extras, write_release
from roadpriv.tracks._fit import misfit
from roadpriv.tracks._fixes import clean, no_fixes, read_fixes
from roadpriv.tracks._ledger import Ledger
from roadpriv.tracks._options import ReadOptions
from roadpriv.tracks._sources import Reader, by_name, is_path, list_files

_MOST_NOTES = 8
_MOST_NAMES = 5


def protect_files(
    source: Any,
    city: City,
    out: str | Path,
    *,
    read: dict[str, Any] | None = None,
    mechanism: Mechanism | str | None = None,
    profile: Profile | None = None,
    history: Any = None,
    step: float | None = None,
    fences: Any = None,
    fence_size: float | None = None,
    remap: bool = False,
    keep_ids: bool = False,
    seed: int | None = None,
    jobs: int = 1,
    client: Any = None,
    progress: bool = True,
    follow_roads: bool = False,
    geopackage: bool = False,
    geoparquet: bool = False,
    layers: bool = False,
    note: str | None = None,
    overwrite: bool = False,
) -> Report:
    """Do what `protect` and `Release.save` do, for files that need not fit in memory.

    One user's fixes must fit, and so must the history. A file that cannot be read is named in the report's
    `failed_files` and does not stop the others. After an interruption, the same call goes on where it stopped.

    `source` is a file, folder or glob, or a list of them. `read` holds options of `read_tracks`, which also
    apply to a history on disk. The other options are those of `protect` and `Release.save`.
    """
    if not is_path(source):
        raise ParameterError("protect_files takes paths. For tracks in memory, use protect.")
    check_workers(jobs, client)
    options, unlisted = ReadOptions.of(read), Ledger()
    files = list_files(source, unlisted)
    on_disk = history is not None and is_path(history)
    out = check_folder(out, overwrite=overwrite, inputs=files + (list_files(history, Ledger()) if on_disk else []))
    with collect_warnings() as notes:
        job = make_job(
            city,
            mechanism=mechanism,
            profile=profile,
            history=read_fixes(history, options, "The history") if on_disk else history,
            step=step,
            fences=fences,
            fence_size=fence_size,
            remap=remap,
            keep_ids=keep_ids,
            seed=seed,
            progress=progress,
        )
    work = beside(out) / f".{out.absolute().name}.roadpriv-work"
    with open_spill(work, _fingerprint(job, files, options)) as spill:
        if spill.recall("read") is None:
            spill.note("read", _read(files, options, unlisted, city, spill, progress) | {"key": job.key.hex()})
        facts = spill.recall("read")
        job, owners = replace(job, key=bytes.fromhex(facts["key"])), spill.owners_to_do()
        shared, tasks = (job, options.gap, spill.shares_track_ids()), map(spill.fixes_of, owners)
        done = run_tasks(_protect_owner, shared, tasks, jobs=jobs, client=client)
        for owner, results in with_progress(done, "Protecting", len(owners), show=progress):
            spill.add_result(owner, results)
        report = build_report(job, spill, Ledger(Counter(facts["withheld"]), facts["skipped"]), facts["failed"])
        report["notes"] = list(dict.fromkeys(notes + facts["notes"] + report["notes"]))
        extras = Extras(
            follow_roads=follow_roads, geopackage=geopackage, geoparquet=geoparquet, layers=layers, note=note
        )
        with whole_folder(out, overwrite=overwrite, home=work) as draft:
            write_release(draft, job, spill, report, extras)
    announce(report)
    return report


def _read(
    files: list[Path], options: ReadOptions, ledger: Ledger, city: City, spill: Spill, progress: bool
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
                spill.add_fixes(checked(reader.file(file, name, alone=len(files) == 1), name))
            except InputError as error:
                failed[name] = str(error)
            else:
                ledger.add(reader.ledger)
        if not spill.owners_to_do():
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
    return {"withheld": ledger.withheld, "skipped": ledger.skipped_files, "failed": failed, "notes": notes}


def _protect_owner(
    shared: tuple[Job, float, bool], rows: pd.DataFrame
) -> tuple[str, list[tuple[list[TrackResult], UserResult]]]:
    """Clean and protect one owner's rows: one user's, or tracks that are each their own user."""
    job, gap, qualify = shared
    fixes = clean(rows, gap, Ledger(), qualify=qualify)
    results = [protect_user(job, (fixes.take(own), None)) for _, own in fixes.by_user()]
    first = results[0][1]
    first.fixes += fixes.ledger.withheld.total()
    first.withheld |= fixes.ledger.withheld
    return rows["owner"].iloc[0], results


def _fingerprint(job: Job, files: list[Path], options: ReadOptions) -> str:
    """Sum up all that decides the results, so that only the very same run resumes."""
    settings = job.profile._settings
    facts = (
        version("roadpriv"),
        [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files],
        (options, job.city._fingerprint, job.mechanism, job.remap, job.keep_ids, job.seed),
        (settings.step, settings.weights, settings.block_size, list(job.profile._habits)),
    )
    digest = hashlib.sha256(repr(facts).encode())
    own = np.array([-1]) if settings.sensitive is None else settings.sensitive
    tables = [table for habits in job.profile._habits.values() for table in habits]
    for array in (min_errors(job.mechanism, job.city), settings.classes, own, settings.blocks, *tables):
        digest.update(array.tobytes() + b"|")
    return digest.hexdigest()
