"""Shares out the GPUs' streams among threads, and takes a GPU that fails out of use."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from jaxweb_kernels.cuda.driver import Gpu, Workspace
from jaxweb_kernels.errors import GpuError


class Streams:
    def __init__(self, gpus: Sequence[Gpu], on_loss: Callable[[Gpu, GpuError], None]) -> None:
        self._gpus = gpus
        self._free, self._working = list(map(Workspace, gpus)), set(gpus)
        self._on_loss, self._changed = on_loss, threading.Condition()

    def is_alone(self, workspace: Workspace) -> bool:
        """Whether it is the only stream at work on its GPU."""
        with self._changed:
            idle = sum(each.gpu == workspace.gpu for each in self._free)
            return idle + 1 == self._gpus.count(workspace.gpu)

    @contextmanager
    def taken(self) -> Iterator[Workspace]:
        """A `GpuError` ends the block quietly if another GPU is left to repeat it."""
        with self._changed:
            self._changed.wait_for(lambda: self._free)
            workspace = self._free.pop(0)
        try:
            yield workspace
        except GpuError as fault:
            with self._changed:
                if self._working == {workspace.gpu}:
                    raise
                if workspace.gpu in self._working:
                    self._working.remove(workspace.gpu)
                    self._on_loss(workspace.gpu, fault)
        finally:
            with self._changed:
                self._free = [
                    each for each in (*self._free, workspace) if each.gpu in self._working
                ]
                self._changed.notify_all()
