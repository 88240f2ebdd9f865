"""Running as a user who has no home folder, as in many containers."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def stand_in_for_missing_home() -> None:
    """Give libraries a temporary folder for caches and settings, if there is no home.

    Otherwise older versions of matplotlib fail on import, and numba makes a folder named ``~`` where the user works.
    """
    unset = [name for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME") if not os.environ.get(name)]
    try:
        Path.home()
    except RuntimeError:
        if unset:
            folder = tempfile.mkdtemp(prefix="roadpriv-home-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            os.environ.update(dict.fromkeys(unset, folder))
