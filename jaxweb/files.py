"""Output paths: checks before the work that they will hold, and the names of what lies beside."""

import errno
import glob
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxweb.errors import InputError

if sys.platform == "darwin":
    import fcntl

PathLike = str | os.PathLike[str]

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")

_ABANDONED_SECONDS = 600


@contextmanager
def writing(path: Path, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. {advice}".strip()
        ) from error


def check_writable(folder: Path) -> None:
    """Try it, in the folder or in the nearest one above it that exists. Raises OSError."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    tempfile.TemporaryFile(dir=nearest).close()


def checked_file(out: str | os.PathLike[str], suffixes: Sequence[str]) -> Path:
    path = Path(out).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {', '.join(suffixes)}.")
    with writing(path):
        if path.exists():
            path.open("ab").close()
        else:
            check_writable(path.resolve().parent)
    return path


def draft_prefix(path: Path) -> str:
    """How the name begins of a file or folder that is made beside `path`, to be moved there."""
    return f".{path.name[:50]}.jaxweb-"


def remove_abandoned_drafts(path: Path) -> None:
    """Those that killed runs left. A recent one may belong to a run that is still at work."""
    for draft in path.parent.glob(glob.escape(draft_prefix(path)) + "*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def picture_beside(store: Path, kind: str | None = None) -> Path:
    """map.png, or map-regime.png, for map.zarr."""
    store = store if store.name not in ("", "..") else store.resolve()
    stem = store.stem if store.suffix.lower() in (".zarr", ".nc", ".csv") else store.name
    return store.parent / f"{stem}{f'-{kind}' if kind else ''}.png"


def force_to_disk(paths: Iterable[Path]) -> None:
    """Of the files and folders that exist. A file system that cannot do it is left to itself."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        except (FileNotFoundError, PermissionError):  # Windows opens no folder
            continue
        try:
            os.fsync(descriptor)
            if sys.platform == "darwin":  # where fsync leaves the data in the drive's own cache
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)
