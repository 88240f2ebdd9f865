"""A progress bar that appears only when work takes long and someone is watching."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_T = TypeVar("_T")
_PATIENCE = 1.0  # seconds before a bar appears
_REDRAW_EVERY = 0.2
_LOG_EVERY = 30.0  # seconds between lines when the output is a file


def with_progress(items: Iterable[_T], label: str, total: int | None, *, show: bool = True) -> Iterator[_T]:
    """Yield the items, with a bar on a terminal or in a notebook and an occasional line elsewhere."""
    if not show:
        yield from items
        return
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    task = bar.add_task(label, total=total)
    due = time.monotonic() + (_PATIENCE if live else _LOG_EVERY)
    try:
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() < due:
                continue
            if live:
                bar.start()
                bar.update(task, completed=done, refresh=True)
            else:
                console.print(f"{label}: {done:,}" + (f" of {total:,}" if total else ""), highlight=False)
            due = time.monotonic() + (_REDRAW_EVERY if live else _LOG_EVERY)
    finally:
        if bar.live.is_started:
            bar.stop()
