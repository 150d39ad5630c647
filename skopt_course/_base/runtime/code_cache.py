"""Compiled code on disk. No state of these files can fail a fit: at worst it compiles again.

Numba's own files will not do. They are stamped with the one source file that defines a function,
though its code includes that of its callees and their constants. And all versions of a function
share an index, which two processes can write at once. Here each version is one file, which is named
by all that it depends on, carries a checksum, and appears by an atomic rename.
"""

import hashlib
import os
import tempfile
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import IMPORTED

_PACKAGE = Path(__file__).parents[2]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def sources_digest() -> str:
    """A hash of all the package's source files, or "" if they cannot vouch for the running code.

    That is so if there are none to read, or if an upgrade has replaced some since the import.
    """
    digest, files = hashlib.sha256(), sorted(_PACKAGE.rglob("*.py"))
    try:
        for file in files:
            digest.update(hashlib.sha256(file.read_bytes()).digest())
    except OSError:
        return ""
    return digest.hexdigest()[:16] if files and _is_unchanged() else ""


def _is_unchanged() -> bool:
    try:
        times = [file.stat().st_mtime for file in _PACKAGE.rglob("*.py")]
    except OSError:
        return False
    now = time.time()
    return not any(IMPORTED < modified <= now for modified in times)


@cache
def folders() -> tuple[list[Path], Path | None]:
    """The folders to look in, and the last of them if it is writable.

    They are NUMBA_CACHE_DIR, the package's own ``__pycache__`` and the user's cache, up to the
    first that is writable. So code that was compiled while an image was built serves all its users.
    """
    # Two installations must not delete each other's files.
    own = f"skopt_course-{hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:8]}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    candidates = [Path(chosen, own).absolute()] if chosen else []
    candidates.append(_PACKAGE / "__pycache__")
    with suppress(RuntimeError):  # There is no home folder.
        candidates.append(Path(users, own).expanduser())
    for count, folder in enumerate(candidates, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return candidates[:count], folder
    return candidates, None


def read(function: str, key: str) -> bytes | None:
    """The code that was saved for this version of a function, if it is there and whole."""
    name = _file_name(function, key)
    for folder in folders()[0]:
        with suppress(OSError):
            content = (folder / name).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, code):
                return code
    return None


def has(function: str) -> bool:
    """Whether some version of this function has been saved from these sources."""
    with suppress(OSError):
        return any(any(folder.glob(f"{function}-{sources_digest()}-*")) for folder in folders()[0])
    return False


def write(function: str, key: str, code: bytes) -> None:
    """Save the code if that is possible, and delete what other sources have left."""
    folder, name = folders()[1], _file_name(function, key)
    if not (folder and sources_digest() and _is_unchanged()):
        return
    for old in folder.glob(f"{function}-*.nbc"):
        if sources_digest() not in old.name:
            with suppress(OSError):
                old.unlink()
    unfinished = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(_checksum(name, code) + code)
        os.replace(unfinished, folder / name)
    except OSError:
        with suppress(OSError):
            unfinished.unlink()


def _file_name(function: str, key: str) -> str:
    return f"{function}-{sources_digest()}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"


def _checksum(name: str, code: bytes) -> bytes:
    """It covers the file's name too, so that no version can pass for another."""
    return hashlib.sha256(name.encode() + code).digest()
