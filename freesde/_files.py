"""Writing files so that a reader never sees half of one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from freesde.errors import FreeSDEError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.tmp"
    try:
        with scratch.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise FreeSDEError(
            f"Cannot write {os.fspath(path)}: {error.strerror}. Choose a file in a folder that "
            "exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
