"""Opening gzip, bzip2 and zip files within the limits."""

import bz2
import gzip
import io
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from roadpriv._base import limits
from roadpriv._base.errors import InputError

_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    RuntimeError,
    ValueError,
    OverflowError,
)


def existing(path: str | Path) -> Path:
    """Require a file that exists."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"{path} does not exist.")
    return path


def head(path: Path, size: int = 4096) -> bytes:
    """Read the start of a file."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path.name} cannot be opened: {error.strerror}.") from None


def is_compressed(start: bytes) -> bool:
    """Tell gzip and bzip2 by their first bytes."""
    return start[:2] == b"\x1f\x8b" or (start[:3] == b"BZh" and start[4:10] == b"1AY&SY")


def check_size(path: Path, unpacked: int, packed: int | None = None) -> None:
    """Refuse a file that unpacks, or whose first `packed` bytes unpack, to more than the limits allow."""
    if unpacked > limits.UNPACKED_BYTES:
        raise InputError(
            f"{path.name} holds more than the limit of {limits.UNPACKED_BYTES / 2**30:g} GiB. "
            "Split it into a folder of smaller files; tracks can also be Parquet, and maps PBF."
        )
    if unpacked > max(limits.PACKING_GRACE, limits.PACKING_RATIO * (packed or path.stat().st_size)):
        raise InputError(
            f"{path.name} unpacks to more than the limit of {limits.PACKING_RATIO} times its size. "
            "If you trust it, unpack it yourself."
        )


def decompress(path: Path, folder: Path) -> Path:
    """Unpack a gzip or bzip2 file into a folder."""
    target = folder / (path.stem if path.suffix.lower() in {".gz", ".bz2"} else path.name)
    written = 0
    with target.open("wb") as sink:
        for chunk, packed in _decompressed(path):
            written += len(chunk)
            check_size(path, written, packed)
            sink.write(chunk)
    return target


def _decompressed(path: Path) -> Iterator[tuple[bytes, int]]:
    try:
        source: io.BufferedIOBase
        with path.open("rb") as raw, gzip.open(raw) if head(path, 1) == b"\x1f" else bz2.open(raw) as source:
            while chunk := source.read(2**20):
                yield chunk, raw.tell()
    except _DAMAGE:
        raise InputError(f"{path.name} is a damaged or truncated archive.") from None


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip file whose declared contents are within the limits; zipfile holds it to them."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if len(members) > limits.ARCHIVE_MEMBERS:
                raise InputError(f"{path.name} holds more than the limit of {limits.ARCHIVE_MEMBERS:,} files.")
            check_size(path, sum(member.file_size for member in members))
            yield archive
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{path.name} is a damaged, truncated or encrypted zip file.") from None


def unzip(path: Path, folder: Path) -> None:
    """Unpack a zip file into a folder, and nowhere else."""
    with open_zip(path) as archive:
        for member in archive.infolist():
            parts = [part for part in member.filename.replace("\\", "/").split("/") if part.strip(".")]
            if member.is_dir() or not parts:
                continue
            target = folder.joinpath(*(part.replace(":", "_") for part in parts))
            if target.exists():
                raise InputError(f"{path.name} holds two files named {target.name}.")
            target.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(member) as source, target.open("wb") as sink:
                shutil.copyfileobj(source, sink)
