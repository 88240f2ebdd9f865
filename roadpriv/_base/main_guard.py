"""Refusing a script that would run again in each worker, since a new worker first imports the main script."""

import ast
import inspect
import multiprocessing
import os
import re
import sys
from pathlib import Path

from roadpriv._base.errors import ParameterError

_GUARD = re.compile(r"__(mp_)?main__|MainProcess|parent_process")


def require_main_guard() -> None:
    """Check, before local workers start, that they can import the main script without doing its work."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):  # we are the trial of `_imports_quietly`
        os._exit(1)  # with no traceback: the first process says what is wrong
    main = sys.modules["__main__"]
    file = getattr(main, "__file__", None)
    if file is None or (Path(file).name == "__main__.py" and main.__spec__):
        return  # a notebook, a prompt or a package run with -m, which workers do not import
    if file == "<stdin>":
        raise ParameterError("Workers cannot start from a script on standard input. Save it as a file, or use jobs=1.")
    if not _is_guarded(file):
        raise ParameterError(
            f"With jobs above 1, each worker would run {Path(file).name} again from the top. "
            'Put its work under `if __name__ == "__main__":`, or use jobs=1.'
        )


def _is_guarded(file: str) -> bool:
    """Read the plain cases off the script's text, and try the others."""
    try:
        statements = ast.parse(Path(file).read_bytes()).body
    except (OSError, SyntaxError, ValueError):  # such as a launcher on Windows, which has a guard
        return True
    line = _running_line(file)
    reached = [statement for statement in statements if statement.lineno <= line]
    if not reached:  # a thread
        return _imports_quietly()
    if isinstance(reached[-1], ast.If):
        return bool(_GUARD.search(ast.unparse(reached[-1].test))) or _imports_quietly()
    return any(_GUARD.search(ast.unparse(statement)) for statement in reached) and _imports_quietly()


def _running_line(file: str) -> int:
    """Give the line that the script's top level has reached, or 0."""
    frame = inspect.currentframe()
    while frame:
        if (frame.f_code.co_filename, frame.f_code.co_name) == (file, "<module>"):
            return frame.f_lineno
        frame = frame.f_back
    return 0


def _imports_quietly() -> bool:
    """Start a process as Dask would, with nothing to do. Some versions of Dask restart a failing worker for ever."""
    trial = multiprocessing.get_context("spawn").Process()
    trial.start()
    trial.join()
    return trial.exitcode == 0
