"""Where compiled kernels are kept between runs, and the part of their key that jaxweb's code is."""

import hashlib
import os
from dataclasses import fields, is_dataclass
from pathlib import Path

import jax
import llvmlite
from platformdirs import user_cache_path

import jaxweb_kernels as kernels

_FOREIGN = "\0"  # marks a user's own class, whose code may change while its name stays


def cache_folder() -> Path | None:
    chosen = os.environ.get("JAXWEB_CACHE")
    if chosen is None:
        return user_cache_path("jaxweb", appauthor=False)
    return None if chosen in ("", "off") else Path(chosen).expanduser()


def cache_entry(key: tuple[object, ...]) -> kernels.CacheEntry | None:
    folder = cache_folder()
    tools = f"{_CODE} jax {jax.__version__} llvmlite {llvmlite.__version__}"
    tools += (
        f" x64 {jax.dtypes.canonicalize_dtype(float)}"  # public functions set what else matters
    )
    text = _spelt(key)
    return (
        kernels.CacheEntry(folder, f"{tools} {text}")
        if folder and _CODE and _FOREIGN not in text
        else None
    )


def _spelt(value: object) -> str:
    """Text that is equal where values are, in any process."""
    if is_dataclass(value):
        if not type(value).__module__.startswith("jaxweb."):
            return _FOREIGN
        compared = tuple(getattr(value, field.name) for field in fields(value) if field.compare)
        return type(value).__qualname__ + _spelt(compared)
    return f"({','.join(map(_spelt, value))})" if isinstance(value, tuple) else repr(value)


def _hash_of_sources() -> str:
    packages = Path(__file__).parents[1], Path(kernels.__file__).parent
    try:
        sources = [path.read_bytes() for top in packages for path in sorted(top.rglob("*.py"))]
    except OSError:
        return ""
    return hashlib.sha256(b"".join(sources)).hexdigest() if sources else ""


_CODE = _hash_of_sources()  # now, since the files may be upgraded under a running program
