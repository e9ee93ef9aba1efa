"""Writes a file so that a failure leaves the old one whole."""

from __future__ import annotations

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file beside `path`, with the same suffix, that takes its place on success."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
    if target.exists() and not target.is_file():
        # A pipe or a device has no old contents to keep, and must not be replaced.
        yield target
        return
    target = target.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    temporary = target.with_name(f".{secrets.token_hex(6)}-{target.name[-48:]}")
    temporary.touch(exist_ok=False)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        try:
            temporary.replace(target)
        except PermissionError as error:  # Windows replaces no file that is open or read-only.
            cure = "If another program has it open, close it there. Otherwise choose another name"
            raise PermissionError(error.errno, f"{error.strerror}. {cure}", str(path)) from error
    finally:
        _discard(temporary)


def _discard(path: Path) -> None:
    """Windows deletes no file that is open or read-only. That must not hide why writing failed."""
    with suppress(OSError):
        path.chmod(stat.S_IWRITE)
    with suppress(OSError):
        path.unlink()
