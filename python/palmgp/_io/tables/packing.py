"""The bytes of a file, through whatever compression or archive holds them."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from . import limits

_CODECS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2.open,
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_LAYERS = 3


@dataclass(frozen=True)
class Content:
    """Bytes that can be read from their start any number of times."""

    #: What messages call them.
    source: str
    #: The name of their file, less the suffix of any compression.
    name: str
    #: The size on disk of the file that holds them.
    stored: int
    opener: Callable[[], Any]
    #: A file of just these bytes, if there is one.
    path: Path | None = None

    @classmethod
    def of(cls, path: Path, source: str) -> Content:
        return cls(source, path.name, path.stat().st_size, lambda: path.open("rb"), path)

    @contextmanager
    def open(self, *, lines: bool = False) -> Iterator[io.BufferedReader[Any]]:
        """With `lines`, a line that is too long is refused."""
        with (
            self.opener() as inner,
            io.BufferedReader(_Guard(self, inner, lines), limits.MIB) as file,
        ):
            yield file

    def start(self, count: int = 1024) -> bytes:
        with self.open() as file:
            return file.read(count)

    def unpacked(self) -> Content:
        content = self
        for _ in range(_MOST_LAYERS):
            start = content.start()
            for magic, codec in _CODECS.items():
                if re.match(magic, start):
                    content = content._through(codec)
        return content

    def copy(self, path: Path) -> Path:
        with self.open() as file, path.open("wb") as copy:
            shutil.copyfileobj(file, copy)
        return path

    def members(self) -> dict[str, tuple[Content, int]]:
        """The files in this zip archive, which must be on disk, each with its size."""
        assert self.path
        with zipfile.ZipFile(self.path) as archive:
            found = archive.infolist()
        limits.check_expansion(self.source, self.stored, sum(each.file_size for each in found))
        return {
            each.filename: (self._member(self.path, each), each.file_size)
            for each in found
            if not each.is_dir() and not re.search(r"(^|/)(\.[^/.]|__MACOSX)", each.filename)
        }

    def _through(self, codec: Callable[[IO[bytes]], Any]) -> Content:
        @contextmanager
        def opener() -> Iterator[IO[bytes]]:
            with self.open() as packed, codec(packed) as file:
                yield file

        name = re.sub(r"(?i)\.(gz|xz|bz2)$", "", self.name)
        return replace(self, name=name, opener=opener, path=None)

    def _member(self, path: Path, member: zipfile.ZipInfo) -> Content:
        source = f"{member.filename} in {self.source}"

        def opener() -> IO[bytes]:
            try:
                with zipfile.ZipFile(path) as archive:
                    return archive.open(member)  # This keeps the file open until it is closed.
            except (RuntimeError, *_DAMAGE):
                raise ValueError(
                    f"{source} is encrypted, damaged or packed in a rare way. Unzip it first."
                ) from None

        return Content(source, PurePosixPath(member.filename).name, self.stored, opener)


class _Guard(io.RawIOBase):
    """Stops at damage, and at the limits."""

    def __init__(self, content: Content, inner: IO[bytes], lines: bool) -> None:
        self._content, self._inner, self._lines = content, inner, lines
        self._count = self._line = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._content
        try:
            data = self._inner.read(len(buffer))
        except _DAMAGE as error:
            raise damaged(content.source, error) from None
        self._count += len(data)
        if not content.path:
            limits.check_expansion(content.source, content.stored, self._count)
        if self._lines:
            self._line = 0 if b"\n" in data or b"\r" in data else self._line + len(data)
            cure = "Put each row on a line of its own."
            limits.check(content.source, self._line, limits.LINE_BYTES, "bytes in a line", cure)
        buffer[: len(data)] = data
        return len(data)


def damaged(source: str, error: object) -> ValueError:
    return ValueError(f"{source} is cut short or damaged ({error}). Copy it again.")
