"""Writing files and folders so that they appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from roadpriv._base.errors import OutputError

SIDES = ("private", "public")  # in the order in which they appear


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into an `OutputError`."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}. No output was left.") from error


@contextmanager
def whole_file(path: str | Path, *, overwrite: bool, private: bool = False) -> Iterator[Path]:
    """Give a temporary path that becomes `path` when the block ends well."""
    path = Path(path).expanduser()
    if path.exists() and not overwrite:
        raise OutputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".roadpriv-") as folder:
            draft = Path(folder, path.name)
            yield draft
            if private:
                draft.chmod(0o600)
            _flush(draft)
            draft.replace(path)


def check_folder(out: str | Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> Path:
    """Refuse an output folder that holds an earlier output, or that would swallow an input."""
    out = Path(out).expanduser()
    if any(folder.exists() and not folder.is_dir() for folder in (out, *out.parents)):
        raise OutputError(f"{out} is a file, or lies in one. The output needs a folder.")
    earlier = [out / side for side in SIDES if (out / side).exists()]
    if earlier and not overwrite:
        raise OutputError(
            f"{out} holds an earlier output. Choose another folder, or replace it with --overwrite "
            "(overwrite=True). Publishing two releases of the same tracks spends the budget twice."
        )
    for path in inputs:
        if any(path.resolve().is_relative_to(side.resolve()) for side in earlier):
            raise OutputError(f"{path} is an input, and replacing {out} would delete it. Choose another folder.")
    return out


def beside(out: Path) -> Path:
    """Give a folder for drafts from which a rename can reach `out`."""
    return out if out.exists() else out.absolute().parent


@contextmanager
def whole_folder(
    out: str | Path, *, overwrite: bool, sides: Sequence[str] = SIDES, home: Path | None = None
) -> Iterator[Path]:
    """Give a draft folder with public/ and private/, which move to `out` when the block ends well."""
    out = check_folder(out, overwrite=overwrite)
    with writing(out):
        home = home or beside(out)
        home.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=home, prefix=".roadpriv-"))
        try:
            draft = scratch / "draft"
            for side in sides:
                (draft / side).mkdir(parents=True, mode=0o700 if side == "private" else 0o777)
            yield draft
            for path in draft.glob("*/*"):
                if path.parent.name == "private":
                    path.chmod(0o600)
                _flush(path)
            _publish(draft, check_folder(out, overwrite=overwrite), sides)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _publish(draft: Path, out: Path, sides: Sequence[str]) -> None:
    if not out.exists():
        draft.rename(out)
        return
    # public/ is first to go and last to come, so it never stands beside another run's private/.
    for side in reversed(SIDES):
        if (out / side).exists():
            (out / side).rename(draft.parent / f"replaced-{side}")
    for side in sides:
        (draft / side).rename(out / side)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
