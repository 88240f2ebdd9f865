"""Letting matplotlib start for a user who has no home folder, as in many containers."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def prepare_matplotlib() -> None:
    """Give it a temporary folder for its settings if there is no home. Older versions fail on import without one."""
    try:
        Path.home()
    except RuntimeError:
        if not os.environ.get("MPLCONFIGDIR"):
            os.environ["MPLCONFIGDIR"] = folder = tempfile.mkdtemp(prefix="roadpriv-matplotlib-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
