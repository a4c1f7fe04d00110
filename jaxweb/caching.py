"""A cache for things that are slow to compile, and whose key is only a part of their inputs."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class RecentlyUsed(Generic[Value]):
    """Keeps the `size` latest values. Each is made once, however many threads ask for it."""

    def __init__(self, size: int = 32) -> None:
        self._values: dict[Hashable, Value] = {}
        self._size, self._lock = size, threading.RLock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            value = self._values.pop(key) if key in self._values else make()
            self._values[key] = value
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
            return value

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
