"""Keeps machine code on disk between runs.

An entry is one file, named by the hash of its key, that starts with a checksum. It appears whole by
a rename, so runs need no lock. Whatever goes wrong, the kernel is just compiled again.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_MOST_BYTES = 200_000_000
_SUFFIX = ".kernel"


@dataclass(frozen=True)
class CacheEntry:
    folder: Path
    key: str

    @property
    def _path(self) -> Path:
        return self.folder / (hashlib.sha256(self.key.encode()).hexdigest() + _SUFFIX)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self.key.encode() + content).digest()

    def read(self) -> bytes | None:
        with suppress(OSError), self._path.open("rb") as file:
            checksum, content = file.read(32), file.read()
            if _is_private(os.fstat(file.fileno())) and checksum == self._checksum(content):
                with suppress(OSError):
                    os.utime(self._path)
                return content
        return None

    def write(self, content: bytes) -> None:
        with suppress(OSError):
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", self.folder)
            with open(handle, "wb") as file:
                file.write(self._checksum(content) + content)
            os.replace(draft, self._path)
            self._drop_least_used()

    def _drop_least_used(self) -> None:
        entries = [(path.stat(), path) for path in self.folder.glob(f"*{_SUFFIX}")]
        total = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + status.st_size) > _MOST_BYTES:
                path.unlink(missing_ok=True)


def _is_private(status: os.stat_result) -> bool:
    """The content is run, so nobody else may have been able to write it."""
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
