"""What a run tells its user on stderr: one-line notices and a progress bar."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)
_silence: ContextVar[threading.Event | None] = ContextVar("silence", default=None)

FIRST_SIGN = 10.0  # seconds


def notice(text: str) -> None:
    if (collected := _collected.get()) is None:
        print(f"jaxweb: {text}", file=sys.stderr, flush=True)
    else:
        collected.append(text)


def warn(message: str, category: type[Warning]) -> None:
    """At the line of the user's own call."""
    frame: Any = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "jaxweb",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """Keep this thread's notices, for a user who is on another machine."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def signs_of_life(work: str) -> Iterator[None]:
    """Says now and then that a long call is still at work. As a decorator, it covers a function.

    Calls within it say nothing, and neither does it while a progress bar is shown.
    """
    if _silence.get() is not None or _collected.get() is not None:
        yield
        return
    ended, silence, began = threading.Event(), threading.Event(), time.monotonic()

    def speak() -> None:
        while not ended.wait(max(FIRST_SIGN, time.monotonic() - began)):
            if not silence.is_set():
                notice(f"{work} is still at work after {time.monotonic() - began:.0f} s")

    token = _silence.set(silence)
    threading.Thread(target=speak, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        _silence.reset(token)


@contextmanager
def progress_bar(title: str, total: int, shown: bool | None) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of points done. None shows it on terminals only."""
    console = Console(stderr=True)
    columns = [BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()]
    hidden = not (console.is_terminal if shown is None else shown)
    label = TextColumn("{task.description}", markup=False)
    with Progress(label, *columns, console=console, disable=hidden, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=total)
        next_line = [10.0]

        def update(done: int) -> None:
            bar.update(task, completed=done)
            # A log file cannot be redrawn, so it gets a line now and then.
            elapsed = bar.tasks[0].elapsed or 0
            if not (hidden or console.is_terminal) and elapsed > next_line[0]:
                next_line[0] = 1.2 * elapsed + 10
                console.print(bar.get_renderable())

        silence = _silence.get() or threading.Event()
        if not hidden:
            silence.set()
        yield update
        silence.clear()
