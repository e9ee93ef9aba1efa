"""The layout of a model file: a preamble, JSON, the arrays' bytes, and a checksum.

docs/file-format.md describes it. Nothing is allocated on the word of the file: every length is
first compared with the file's own size.
"""

from __future__ import annotations

import hashlib
import json
import math
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .schema import VERSION, check_version

_MAGIC = b"\x89PALMGP\n"
#: The magic, the version, and the lengths of the JSON and of the arrays.
_PREAMBLE = struct.Struct("<8sQQQ")
_DIGEST_BYTES = 32


class Damaged(ValueError):
    """The file is a model file, but not as it was written."""


def write(path: Path, tree: Any, describe: Callable[[Any], Any]) -> None:
    """`describe` turns each value that is not plain into an ``{"$expert": …}`` node, or raises."""
    arrays: list[NDArray[Any]] = []

    def node(value: Any) -> Any:
        if isinstance(value, np.generic):
            value = float(value) if isinstance(value, np.floating) else value.item()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            # A long double means something else on each platform.
            value = value.astype(np.float64) if value.itemsize > 8 else value
            little = np.asarray(value, value.dtype.newbyteorder("<"), order="C")
            arrays.append(little.reshape(-1).view(np.uint8))
            return {"$array": little.dtype.str, "shape": little.shape}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {key: node(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [node(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        return node(describe(value))

    header = json.dumps(node(tree), separators=(",", ":")).encode()
    preamble = _PREAMBLE.pack(_MAGIC, VERSION, len(header), sum(map(len, arrays)))
    parts: list[Any] = [preamble, header, *arrays]
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for part in parts:
            digest.update(part)
            file.write(part)
        file.write(digest.digest())


def read(path: Path) -> tuple[Any, int]:
    """The tree that was written, and its version. ``{"$expert": …}`` nodes are left as they are."""
    with path.open("rb") as file:
        preamble = file.read(_PREAMBLE.size)
        if not preamble.startswith(_MAGIC):
            pickled = " It may be a pickle: use pickle.load." if preamble[:1] == b"\x80" else ""
            raise ValueError(f"{path} is not a model that palmgp saved.{pickled}")
        if len(preamble) < _PREAMBLE.size:
            raise Damaged("It is cut short.")
        _, version, header_bytes, array_bytes = _PREAMBLE.unpack(preamble)
        check_version(version)
        size, expected = file.seek(0, 2), len(preamble) + header_bytes + array_bytes + _DIGEST_BYTES
        if size != expected:
            raise Damaged(f"It has {size:,} bytes and should have {expected:,}.")
        file.seek(0)
        content = memoryview(file.read())
    if hashlib.sha256(content[:-_DIGEST_BYTES]).digest() != content[-_DIGEST_BYTES:]:
        raise Damaged("Its checksum is wrong.")
    body = content[len(preamble) : -_DIGEST_BYTES]
    try:
        return _parse(bytes(body[:header_bytes]), body[header_bytes:]), version
    except (KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise Damaged(f"Its index of arrays is not valid ({error}).") from error


def _parse(header: bytes, rest: memoryview) -> Any:
    def revive(node: dict[str, Any]) -> Any:
        nonlocal rest
        if "$float" in node:
            return float(node["$float"])
        if "$array" not in node:
            return node
        name, shape = node["$array"], node["shape"]
        if name[:2] not in ("|b", "|i", "|u", "<i", "<u", "<f") or not name[2:].isdecimal():
            raise ValueError(f"an array has the type {name!r:.20}")
        if len(shape) > 32 or not all(type(side) is int and side >= 0 for side in shape):
            raise ValueError(f"an array has the shape {shape!r:.60}")
        dtype = np.dtype(name)
        length = math.prod(shape) * dtype.itemsize
        if length > len(rest):
            raise ValueError(f"an array of shape {shape} is larger than the file")
        values, rest = np.frombuffer(rest[:length], dtype), rest[length:]
        return values.reshape(shape).astype(dtype.newbyteorder("="))

    tree = json.loads(header, object_hook=revive)
    if len(rest):
        raise ValueError(f"{len(rest)} bytes belong to no array")
    return tree
