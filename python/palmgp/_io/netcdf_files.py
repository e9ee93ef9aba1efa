"""Names by which the NetCDF library can open a file.

On Windows, netCDF4 passes a name as UTF-8 and the C library reads it in the system's code page
(github.com/Unidata/netcdf4-python/issues/941). They agree only on ASCII.
"""

from __future__ import annotations

import ctypes
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

_NEEDS_ASCII = sys.platform == "win32"
_LONGEST_PATH = 32_768


@contextmanager
def readable(path: Path) -> Iterator[Path]:
    """The file's own name, or its short one, or failing those a copy's."""
    # The library would take a relative name such as s3:/a.nc for an address.
    if name := _plain(path.absolute()):
        yield name
        return
    with _stand_in(path) as copy:
        yield shutil.copyfile(path, copy)


@contextmanager
def writable(path: Path) -> Iterator[Path]:
    """What is written under this name is at `path` afterwards."""
    # A file that is made anew under its short name may lose its long one.
    if _plain(path) == path:
        yield path
        return
    with _stand_in(path) as copy:
        yield copy
        shutil.copyfile(copy, path)


@contextmanager
def _stand_in(path: Path) -> Iterator[Path]:
    with TemporaryDirectory() as scratch:
        if not (folder := _plain(Path(scratch))):
            raise ValueError(
                f"On Windows, NetCDF needs a path in ASCII, and neither {path.parent} nor the "
                f"temporary folder {Path(scratch).parent} gives one. Set TMPDIR to such a folder."
            )
        yield folder / "copy.nc"


def _plain(path: Path) -> Path | None:
    if not _NEEDS_ASCII or str(path).isascii():
        return path
    return short if str(short := _short(path)).isascii() else None


def _short(path: Path) -> Path:
    """Its 8.3 name, if the volume keeps those."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(_LONGEST_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), name, len(name)):
            return Path(name.value)
    return path
