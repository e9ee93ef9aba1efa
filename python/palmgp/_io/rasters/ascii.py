"""Checks an ESRI ASCII grid for GDAL, which reads a stray word or a missing number as 0."""

from __future__ import annotations

import codecs
import re
import shutil
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..messages import counted, quoted

MOST_CELLS = 10**8
_CORNERS = ("xllcorner", "yllcorner", "xllcenter", "yllcenter")
_KEYS = ("ncols", "nrows", *_CORNERS, "cellsize", "dx", "dy", "nodata_value")
_GAPS = re.compile(r"(?<!\S)(-?nan|na|null|\*|-?1\.#(ind|qnan)0*)(?!\S)", re.IGNORECASE)


def tidy(path: Path, folder: Path, encoding: str | None = None) -> tuple[Path, str]:
    """A copy in `folder` that GDAL reads rightly, and the type that keeps its digits."""
    copy, header, found, precise = folder / "grid.asc", {}, 0, False
    with path.open(encoding=encoding or _encoding(path), errors="replace") as file:
        lines = _lines(file)
        first = []
        for number, line in lines:
            if (key := line.split()[0].lower()) not in _KEYS:
                first.append((number, line))
                break
            (header[key], *_) = _numbers(path, number, " ".join(line.split()[1:2]) or key)
        width, height = _shape(path, header)
        with copy.open("w", encoding="ascii") as out:
            out.write(f"ncols {width}\nnrows {height}\n")
            out.writelines(f"{key} {float(header[key])!r}\n" for key in _KEYS[2:] if key in header)
            for values, line in _rows(path, chain(first, lines)):
                found += len(values)
                precise = precise or _needs_double(values)
                out.write(f" {line}\n")
    if found != width * height:
        raise ValueError(
            f"{path} has {counted(found, 'value')}, and its header promises {width} by {height}. "
            "Copy it again, or repair ncols and nrows."
        )
    for name in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if name.is_file():
            text = name.read_text(_encoding(name), errors="replace")
            copy.with_suffix(".prj").write_text(text, "utf-8")
    if (notes := Path(f"{path}.aux.xml")).is_file():
        shutil.copyfile(notes, f"{copy}.aux.xml")
    return copy, "Float64" if precise else "Float32"


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4).ljust(4)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-16-be" if not start[0] else "utf-16-le" if not start[1] else "utf-8-sig"


def _lines(file: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Numbered, with spaces between the values. The first tells if a comma is a decimal mark."""
    comma = None
    for number, line in enumerate(file, 1):
        line = line.replace("\N{MINUS SIGN}", "-").replace("\x1a", "").replace(";", " ")
        if line.strip(", \t\n"):
            comma = comma or (" " if "," in line else ".")
            yield number, line.replace(",", comma).replace('"', "")


def _rows(path: Path, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[np.ndarray, str]]:
    for number, line in lines:
        try:
            values = np.array(line.split(), dtype=np.float64)
            plain = line.isascii() and "_" not in line and np.isfinite(values).all()
        except ValueError:
            plain = False
        if not plain:
            values = _numbers(path, number, line)
            line = " ".join(map(repr, np.where(np.isinf(values), np.nan, values).tolist()))
        yield values, line.strip()


def _numbers(path: Path, number: int, line: str) -> np.ndarray:
    values = []
    for word in _GAPS.sub("nan", line).split():
        try:
            values.append(float(word.replace("_", "?")))
        except ValueError:
            raise ValueError(
                f"{path}, line {number}: {quoted(word)} is not a number. Separate the values with "
                "spaces, and mark a gap with the header's NODATA_value."
            ) from None
    return np.array(values)


def _shape(path: Path, header: dict[str, float]) -> tuple[int, int]:
    sides = ("dx", "dy") if "cellsize" not in header and "dx" in header else ("cellsize",)
    corner = "center" if "xllcenter" in header else "corner"
    for key in ("ncols", "nrows", *sides, f"xll{corner}", f"yll{corner}"):
        value = header.get(key, np.nan)
        if not np.isfinite(value) or (value <= 0 and key not in _CORNERS):
            raise ValueError(f"The header of {path} has no usable {key}. Repair it.")
    width, height = int(header["ncols"]), int(header["nrows"])
    if width * height > MOST_CELLS:
        raise ValueError(
            f"{path} has {width * height:,} cells, and an ASCII grid may have {MOST_CELLS:,}. "
            "Convert it to GeoTIFF."
        )
    return width, height


def _needs_double(values: np.ndarray) -> bool:
    """Whether any is neither a float32, nor short enough to be written back from one."""
    values = values[(np.abs(values) < 1e30) & (np.abs(values) > 1e-30)]
    if not len(values := values[values.astype(np.float32) != values]):
        return False
    unit = 10.0 ** (np.floor(np.log10(np.abs(values))) - 6)
    return bool((np.abs(values / unit - np.rint(values / unit)) > 1e-6).any())
