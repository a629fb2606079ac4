"""Writing files so that a reader never sees half of one."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from freesde.errors import FreeSDEError


def as_path(path: str | os.PathLike[str], name: str = "The path") -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise FreeSDEError(f"{name} must name a file or folder, as text or a Path; got {path!r}.")
    return Path(os.path.expanduser(text))


def is_scratch(path: Path) -> bool:
    """Whether a file is one that `atomic_write` has not finished."""
    return re.fullmatch(r"\..*\.[0-9a-f]{8}\.tmp", path.name) is not None


@contextmanager
def atomic_write(path: str | os.PathLike[str], replace: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete.

    Without `replace`, a file that is there by then stays, and FileExistsError is raised.
    """
    target = Path(os.path.realpath(as_path(path)))
    scratch = target.parent / f".{target.name[:50]}.{secrets.token_hex(4)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise FreeSDEError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        with scratch.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            with suppress(OSError):
                shutil.copymode(target, scratch)
            scratch.replace(target)
        else:
            _put_first(scratch, target)
    except OSError as error:
        if isinstance(error, FileExistsError) and not replace:
            raise
        raise FreeSDEError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. Choose a file in a folder "
            "that exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _put_first(scratch: Path, target: Path) -> None:
    try:
        os.link(scratch, target)
    except OSError:
        # A link fails if the target exists, and on a file system that has no links.
        if target.exists():
            raise FileExistsError(target) from None
        scratch.replace(target)
