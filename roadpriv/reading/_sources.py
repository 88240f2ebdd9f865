"""From files, folders, globs, archives and frames to rows of checked fixes."""

import glob
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from roadpriv._base import limits
from roadpriv._base.errors import InputError, ParameterError
from roadpriv._files.output import writing
from roadpriv._files.unpacking import check_size, decompress, head, is_compressed, unzip
from roadpriv.reading._formats.batch import NoTracksError
from roadpriv.reading._formats.detect import is_archive, read_file
from roadpriv.reading._formats.table import from_table
from roadpriv.reading._ledger import Ledger
from roadpriv.reading._options import ReadOptions
from roadpriv.reading._rows import checked_rows

_TRACK_SUFFIXES = {
    *[".csv", ".tsv", ".txt", ".plt", ".gpx", ".kml", ".kmz", ".json", ".geojson", ".geojsonl", ".jsonl", ".ndjson"],
    *[".gpkg", ".shp", ".parquet", ".geoparquet", ".pq", ".xlsx", ".gz", ".bz2", ".zip"],
}
_SIDECARS = {".dbf", ".shx", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qmd", ".qml", ".crc"}
_NOTES = {"labels", "readme", "license", "licence"}  # labels.txt lists a GeoLife user's means of transport


def is_path(source: Any) -> bool:
    """Tell a path or a list of paths from tracks in memory."""
    items = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def list_files(source: Any, ledger: Ledger) -> list[Path]:
    """Expand paths, folders and globs. A file that is named twice is read once."""
    files: dict[Path, Path] = {}
    for item in source if isinstance(source, list | tuple) else [source]:
        path = Path(item).expanduser()
        found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not found:
            raise InputError(f"{item} does not exist, or matches no file.")
        for match in found:
            for file in _track_files(match, ledger) if match.is_dir() else [match]:
                if len(found) == 1 or file.suffix.lower() not in _SIDECARS:
                    files.setdefault(file.resolve(), file)
    if not files:
        raise InputError(f"No track files were found in {source}.")
    return list(files.values())


def by_name(files: list[Path]) -> dict[str, Path]:
    """Name files by their paths below the folder that they share."""
    root = os.path.commonpath([file.absolute().parent for file in files])
    return {file.absolute().relative_to(root).as_posix(): file for file in files}


def _track_files(folder: Path, ledger: Ledger) -> Iterator[Path]:
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        for path in (Path(root, name) for name in sorted(names) if not name.startswith((".", "~$"))):
            suffix = path.suffix.lower()
            if suffix in _SIDECARS or path.stem.lower() in _NOTES or (path.name.startswith("_") and not suffix):
                continue
            if suffix in _TRACK_SUFFIXES:
                yield path
            else:
                ledger.skipped_files[str(path.relative_to(folder))] = "not a track format"


@dataclass
class Reader:
    """Reads sources into rows (see `checked_rows`), and keeps the ledger of what it left out."""

    options: ReadOptions
    ledger: Ledger = field(default_factory=Ledger)
    _unpacked: int = 0

    def rows(self, source: Any) -> Iterator[pd.DataFrame]:
        """Read paths, or a frame, or a movingpandas or trackintel object."""
        if is_path(source):
            files = list_files(source, self.ledger)
            for name, file in by_name(files).items():
                yield from self.file(file, name, alone=len(files) == 1)
        else:
            batch = from_table(_as_frame(source), "The table", self.options)
            yield checked_rows(batch, "The table", "", self.options, self.ledger)

    def file(self, path: Path, name: str, *, alone: bool) -> Iterator[pd.DataFrame]:
        """Read one file or archive. Unless it is `alone`, its name goes into the ids of tracks with no user."""
        self._unpacked = 0
        return self._file(path, name, "" if alone else name, [])

    def _file(self, path: Path, name: str, label: str, archives: list[Path]) -> Iterator[pd.DataFrame]:
        try:
            if is_compressed(head(path)) or is_archive(path):
                yield from self._archive(path, name, label, [*archives, path])
            else:
                for batch in read_file(path, name, self.options):
                    yield checked_rows(batch, name, label, self.options, self.ledger)
        except NoTracksError as error:
            if not label:
                raise
            self.ledger.skipped_files[name] = error.reason

    def _archive(self, path: Path, name: str, label: str, archives: list[Path]) -> Iterator[pd.DataFrame]:
        if len(archives) > limits.ARCHIVE_DEPTH:
            raise InputError(f"{name} nests archives deeper than the limit of {limits.ARCHIVE_DEPTH}.")
        with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            if is_compressed(head(path)):
                home = folder.joinpath(*path.absolute().parent.parts[1:][-2:])  # folders can hold ids
                home.mkdir(parents=True, exist_ok=True)
                members = {name: decompress(path, home)}
            else:
                unzip(path, folder)
                members = {f"{name}/{f.relative_to(folder).as_posix()}": f for f in _track_files(folder, self.ledger)}
            self._unpacked += sum(member.stat().st_size for member in members.values())
            check_size(archives[0], self._unpacked)
            if not members:
                raise NoTracksError(name, "no file in it has a track format")
            for inner, member in members.items():
                yield from self._file(member, inner, inner if label or len(members) > 1 else "", archives)


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):  # trackintel's positionfixes are one
        return source
    if not hasattr(source, "to_point_gdf"):
        raise ParameterError(
            "Tracks must be a path, a list of paths, a DataFrame, or a movingpandas or trackintel object; "
            f"got a {type(source).__name__}."
        )
    frames = []
    for trajectory in getattr(source, "trajectories", [source]):
        frame = trajectory.to_point_gdf(return_orig_tz=True).rename_axis("timestamp").assign(track_id=trajectory.id)
        frames.append(frame if trajectory.obj_id is None else frame.assign(user_id=trajectory.obj_id))
    if not frames:
        raise NoTracksError("The collection", "it is empty")
    return pd.concat(frames)
