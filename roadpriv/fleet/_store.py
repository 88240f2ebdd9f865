"""A run's working store on disk: the fixes sorted by user, and the results so far.

It keeps memory flat, and lets an interrupted run go on with the same key, so that no fix is ever
released in two ways. It holds true positions, so only its owner can read it, and it goes when the run ends.
"""

import json
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roadpriv._base.arrays import runs
from roadpriv._base.errors import InputError, OutputError
from roadpriv._files.output import writing

_FIX = np.dtype([("time", "i8"), ("lon", "f8"), ("lat", "f8")])
_TABLES = {
    "facts": "name TEXT PRIMARY KEY, value TEXT",
    "fixes": "owner TEXT, track TEXT, named INTEGER, data BLOB",
    "done": "owner TEXT PRIMARY KEY",
    "records": "kind TEXT, key TEXT, user TEXT, facts TEXT, data BLOB",
}
_INDEXES = ("fixes(owner)", "records(kind, key)", "records(kind, user, key)")


class Record(NamedTuple):
    """One result of a job, of whatever kind."""

    kind: str
    key: str  # records of a kind come back in this order
    user: str
    facts: Any  # plain values, kept as JSON
    data: bytes = b""


class Store:
    """Facts about the run, the fixes by owner, and the records of the owners that are done."""

    def __init__(self, database: sqlite3.Connection, fingerprint: str) -> None:
        self._database = database
        database.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
        )
        with database:
            for table, columns in _TABLES.items():
                database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
            for number, index in enumerate(_INDEXES):
                database.execute(f"CREATE INDEX IF NOT EXISTS index{number} ON {index}")
            if self.recall("fingerprint") != fingerprint or self.recall("read") is None:
                for table in _TABLES:  # another run's, of which nothing was published
                    database.execute(f"DELETE FROM {table}")
        self.note("fingerprint", fingerprint)

    def note(self, name: str, value: Any) -> None:
        """Keep a fact."""
        with self._database:
            self._database.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def recall(self, name: str) -> Any:
        """Give a fact, or None."""
        row = self._database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return row and json.loads(row[0])

    def add_fixes(self, batches: Iterator[pd.DataFrame]) -> None:
        """Keep all the rows of one file or, if reading it fails, none."""
        with self._database:
            for rows in batches:
                owner, track, named = (rows[name].to_numpy() for name in ("owner", "track", "named"))
                group = pd.factorize(owner)[0] * len(rows) + pd.factorize(track)[0]
                order = np.argsort(group, kind="stable")
                data = rows[list(_FIX.names or ())].to_records(index=False)[order]
                self._database.executemany(
                    "INSERT INTO fixes VALUES (?, ?, ?, ?)",
                    (
                        (str(owner[first]), str(track[first]), bool(named[first]), data[run].tobytes())
                        for run in runs(group[order])
                        for first in [order[run.start]]
                    ),
                )

    def shares_track_ids(self) -> bool:
        """Tell whether two users have a track of the same id."""
        query = "SELECT 1 FROM fixes WHERE track != '' GROUP BY track HAVING count(DISTINCT owner) > 1"
        return self._database.execute(query).fetchone() is not None

    def owners_to_do(self) -> list[str]:
        """List the owners that have no result yet."""
        query = "SELECT DISTINCT owner FROM fixes WHERE owner NOT IN (SELECT owner FROM done)"
        return [owner for (owner,) in self._database.execute(query)]

    def fixes_of(self, owner: str) -> pd.DataFrame:
        """Give an owner's rows, as they were added."""
        parts = self._database.execute("SELECT track, named, data FROM fixes WHERE owner = ?", (owner,)).fetchall()
        tracks, named, blobs = zip(*parts, strict=True)
        sizes = [len(blob) // _FIX.itemsize for blob in blobs]
        rows = pd.DataFrame(np.frombuffer(b"".join(blobs), _FIX))
        ids = {"owner": np.full(len(rows), owner, object), "track": np.repeat(np.array(tracks, object), sizes)}
        return rows.assign(
            named=np.repeat(np.array(named, bool), sizes), **{k: pd.Series(v, dtype=object) for k, v in ids.items()}
        )

    def add_records(self, owner: str, records: list[Record]) -> None:
        """Keep an owner's results, all or none."""
        rows = [record._replace(facts=json.dumps(record.facts)) for record in records]
        with self._database as database:
            database.execute("INSERT INTO done VALUES (?)", (owner,))
            database.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?)", rows)

    def records(self, kind: str, user: str | None = None) -> Iterator[Record]:
        """Give the records of one user, or of all, in the order of their keys."""
        where, values = ("", (kind,)) if user is None else ("AND user = ?", (kind, user))
        query = f"SELECT key, user, facts, data FROM records WHERE kind = ? {where} ORDER BY key"
        for key, owner, facts, data in self._database.execute(query, values):
            yield Record(kind, key, owner, json.loads(facts), data)


@contextmanager
def open_store(folder: Path, fingerprint: str) -> Iterator[Store]:
    """Open or resume a store. It is removed when the run succeeds or its input is refused."""
    with writing(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
    try:
        with closing(sqlite3.connect(folder / "work.sqlite", timeout=0)) as database:
            yield Store(database, fingerprint)
    except sqlite3.Error as error:
        cause = "another run is writing to the same output" if "locked" in str(error) else str(error)
        raise OutputError(f"Cannot use the working folder {folder}: {cause}. No output was left.") from error
    except InputError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)
