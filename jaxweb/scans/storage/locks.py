"""Advisory locks, which the system lets go of when a process dies."""

import os
import sys
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


class FileLock:
    """A lock on a file of its own: where locks are mandatory, as on SMB, it cannot be read.

    Where the file system has no locks, every request succeeds.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("a+b")  # NFS gives an exclusive lock only to a writer
        self._identity = _identity(os.fstat(self._file.fileno()))
        if sys.platform == "win32":
            self._file.close()  # an open file would pin its folder

    def wait(self, *, exclusive: bool) -> None:
        if sys.platform != "win32":
            with suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH)

    def try_exclusive(self) -> bool:
        """A shared lock that was held is lost if this fails."""
        if sys.platform != "win32":
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return not isinstance(error, BlockingIOError)
        return True

    def is_current(self) -> bool:
        """Whether the path still leads to the file that was locked."""
        try:
            return _identity(self._path.stat()) == self._identity
        except OSError:
            return False

    def close(self) -> None:
        self._file.close()


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
