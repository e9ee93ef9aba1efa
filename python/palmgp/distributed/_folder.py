"""A tiled model on disk: a model file for each tile, and an index.

A tile's file is named by its checksum. The index names the tiles and holds the cuts between them.
It is written last and in one step, so a folder always holds one whole model or none.
"""

from __future__ import annotations

import copy
import hashlib
import math
import os
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, wait

from .._base.atomic import replacing
from .._estimators.loading import load
from .._estimators.regressor import PALMRegressor
from .._fitted.output import Output
from .._storage import container
from ._tiling import Cut

_INDEX = "tiles.index"
_TILE = re.compile(r"[0-9a-f]{32}\.tile")
_SHARED = "The client and every worker must see the folder at the same path."


def write(
    path: str | os.PathLike[str], shell: PALMRegressor, cut: Cut | None, tiles: list[Any]
) -> None:
    folder, client = Path(path).resolve(), tiles[0].client
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{path} is a file. Give the name of a folder.")
    if not folder.parent.is_dir():
        raise FileNotFoundError(f"The folder {folder.parent} does not exist. Create it first.")
    is_new = not folder.exists()
    folder.mkdir(exist_ok=True)
    kept = _tiles_in(folder)
    try:
        names = _write_tiles(client, folder, shell, tiles)
        if not set(names) <= _tiles_in(folder):
            raise FileNotFoundError(f"The workers wrote to another {folder}. {_SHARED}")
        with replacing(folder / _INDEX) as temporary:
            container.write(temporary, {"tiles": names, "cut": cut}, _plain_cut)
            # From here on the index may name either set, so an interruption must delete neither.
            kept |= set(names)
        kept = set(names)
    finally:
        with suppress(OSError):
            for name in _tiles_in(folder) - kept:
                (folder / name).unlink()
            if is_new and not kept:
                folder.rmdir()


def _write_tiles(client: Client, folder: Path, shell: PALMRegressor, tiles: list[Any]) -> list[str]:
    written = [client.submit(_write_tile, tile, shell, folder, pure=False) for tile in tiles]
    # If one fails, the others must end before their files can be cleared away.
    wait(written)
    names: list[str] = client.gather(written)
    return names


def _write_tile(tile: Any, shell: PALMRegressor, folder: Path) -> str:
    if not folder.is_dir():
        raise FileNotFoundError(f"A worker cannot find {folder}. {_SHARED}")
    estimator, temporary = copy.copy(shell), folder / f"{secrets.token_hex(16)}.tile"
    estimator._models = (tile.output,)
    try:
        estimator.save(temporary)
    except TypeError as error:
        raise TypeError(f"{error} A TiledModel must be collected first.") from None
    return temporary.replace(folder / _name(temporary)).name


def _name(path: Path) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()[:32]}.tile"


def _tiles_in(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir() if _TILE.fullmatch(path.name)}


def _plain_cut(cut: Cut) -> dict[str, Any]:
    return dict(vars(cut))


def read_index(path: str | os.PathLike[str]) -> tuple[list[Path], Cut | None]:
    """The tiles' files in order, and the cuts."""
    folder = Path(path).resolve()
    if not folder.exists():
        raise FileNotFoundError(f"The folder {path} does not exist.")
    if not folder.is_dir():
        raise NotADirectoryError(f"{path} is a file. For an ordinary model use palmgp.load.")
    if not (folder / _INDEX).is_file():
        raise ValueError(
            f"{path} has no {_INDEX}, so it is not a folder that TiledModel.save finished writing."
        )
    try:
        tree = container.read(folder / _INDEX)[0]
        names, (cut, count) = tree["tiles"], _cut(tree["cut"])
        if len(names) != count or not all(map(_TILE.fullmatch, names)):
            raise container.Damaged("Its tiles do not match its cuts.")
    except container.Damaged as error:
        raise damaged(folder / _INDEX, str(error)) from error
    except (LookupError, OverflowError, RecursionError, TypeError) as error:
        raise damaged(folder / _INDEX, "It is not an index of tiles.") from error
    if missing := set(names) - _tiles_in(folder):
        raise damaged(folder, f"It lacks {len(missing)} of its tiles, such as {min(missing)}.")
    return [folder / name for name in names], cut


def _cut(node: Any) -> tuple[Cut | None, int]:
    """With its number of tiles."""
    if node is None:
        return None, 1
    axis, at, halo, sides = (node[key] for key in ("axis", "at", "halo", "sides"))
    is_sound = type(axis) is int and axis >= 0 and type(at) is type(halo) is float
    # Folders from before the cuts knew of voids have no such key.
    if (voids := node.get("voids")) is not None:
        is_sound &= isinstance(voids, np.ndarray) and voids.dtype == np.float64 and voids.ndim == 2
        is_sound = is_sound and voids.size > 0 and bool(np.all(np.abs(voids) < 1e30))
        is_sound = is_sound and voids[:, -1].min() > 1e-30
    if not (is_sound and math.isfinite(at) and 0 < halo < math.inf and len(sides) == 2):
        raise container.Damaged("A cut between tiles is not valid.")
    (below, some), (above, more) = map(_cut, sides)
    return Cut(axis, at, halo, (below, above), voids), some + more


def read_tile(path: Path) -> tuple[PALMRegressor, Output]:
    """An estimator that has the options and the columns but no model, and the model."""
    if not path.is_file():
        raise FileNotFoundError(f"A worker cannot find {path}. {_SHARED}")
    if _name(path) != path.name:
        raise damaged(path, "It is not the file that was saved under this name.")
    shell = load(path)
    output = shell._output
    del shell._models
    return shell, output


def damaged(path: str | os.PathLike[str], how: str) -> ValueError:
    return ValueError(f"{path} is damaged. {how} Copy or save it again.")
