"""Writing a file so that a reader sees the old one or the new one, never a part."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from drivers.errors import InputError

_HELD_OPEN_S = 3.0
"""How long to wait for a file's readers. A virus scanner or a preview lets go well within this."""
_RETRY_S = 0.02
_HELD_OPEN_ERRORS = (5, 32)  # Windows: access denied, and sharing violation


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A stream that replaces `path` when the block ends without an error. Makes missing folders."""
    target = Path(path)
    draft = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(draft, target)
        _sync_folder(target.parent)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_atomic(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace `path` with `content`; text is written as UTF-8."""
    with atomic_file(path) as stream:
        stream.write(content.encode(errors="replace") if isinstance(content, str) else content)


def _replace(draft: Path, target: Path) -> None:
    # Windows cannot replace a file that anybody has open.
    deadline = time.monotonic() + _HELD_OPEN_S
    while True:
        try:
            draft.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN_ERRORS or target.is_dir():
                raise
            if time.monotonic() >= deadline:
                raise InputError(
                    f"cannot write {target}: it is open in another program, or read-only. Close it there, "
                    "or choose another name"
                ) from error
        time.sleep(_RETRY_S)


def _sync_folder(folder: Path) -> None:
    # Makes the rename survive a power cut. Windows and some network drives cannot open a folder.
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
