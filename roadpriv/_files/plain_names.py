"""Handing a file to GDAL, which takes only UTF-8 names."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from roadpriv._files.output import writing

_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")


@contextmanager
def under_plain_name(path: Path) -> Iterator[Path]:
    """Give the file itself if its path is valid text, else a temporary copy."""
    if not re.search("[\ud800-\udfff]", str(path)):
        yield path
        return
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        for suffix in {path.suffix, *_SHAPEFILE_PARTS}:
            if path.with_suffix(suffix).is_file():
                shutil.copyfile(path.with_suffix(suffix), Path(folder, f"copy{suffix}"))
        yield Path(folder, f"copy{path.suffix}")
