"""Runs tasks on a few threads, while the caller hears of progress and can stop them."""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

from jaxweb.engines.integrator import Report

Task = TypeVar("Task")
Result = TypeVar("Result")


def in_threads(
    compute: Callable[[Task, Report], Result],
    tasks: Iterator[Task],
    slots: int,
    report: Report,
) -> Generator[tuple[Task, Result], None, None]:
    """A thread takes the next task as soon as it is free, so a faster GPU does more of them."""
    running: dict[Future[Result], tuple[Task, list[int]]] = {}
    stopped = threading.Event()

    def work(task: Task, tally: list[int]) -> Result:
        def count(finished: int) -> None:
            tally[0] = finished
            if stopped.is_set():
                raise CancelledError

        return compute(task, count)

    with ThreadPoolExecutor(slots) as pool:
        try:
            while True:
                for task in islice(tasks, 2 * slots - len(running)):
                    tally = [0]
                    running[pool.submit(copy_context().run, work, task, tally)] = task, tally
                if not running:
                    return
                done = wait(running, 0.1, FIRST_COMPLETED).done
                # What has succeeded is handed over before a failure ends the rest.
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield running.pop(future)[0], future.result()
                report(sum(tally[0] for _, tally in running.values()))
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
