"""What a run tells its user on stderr: one-line notices and a progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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


def notice(text: str) -> None:
    if (collected := _collected.get()) is None:
        print(f"jaxweb: {text}", file=sys.stderr, flush=True)
    else:
        collected.append(text)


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

        yield update
