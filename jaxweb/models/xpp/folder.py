"""The files that a model may name: only those in its own folder, within one limit of size."""

from pathlib import Path

from jaxweb.errors import InputError, brief
from jaxweb.texts import decode, read_limited

MAX_BYTES = 1_000_000
MAX_FILES = 200


class Folder:
    """Without a `path`, as for the equations in a store, it opens nothing."""

    def __init__(self, path: Path | None, characters_read: int) -> None:
        self._path, self._files, self._left = path, 0, MAX_BYTES - characters_read
        if self._left < 0:
            raise InputError(f"it is larger than the limit of {MAX_BYTES / 1e6:g} MB")

    def read(self, name: str) -> str:
        name = name.strip("\"'<>")
        if self._path is None:
            raise InputError(f"equations that do not come from a file cannot open {brief(name)}")
        try:
            path = (self._path / name).resolve()
            if path.parent != self._path.resolve():
                raise InputError(f"{brief(name)} is not in the model's own folder. Copy it there")
            if not path.is_file():
                raise InputError(f"there is no file {brief(name)} beside the model")
        except (OSError, RuntimeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"cannot open {brief(name)}") from None
        text = decode(read_limited(path, MAX_BYTES), name).text
        self._files, self._left = self._files + 1, self._left - len(text)
        if self._left < 0 or self._files > MAX_FILES:
            raise InputError(
                f"with {brief(name)}, the model passes the limit of {MAX_BYTES / 1e6:g} MB or "
                f"{MAX_FILES} files"
            )
        return text
