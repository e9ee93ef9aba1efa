"""Opens a saved tiled model."""

from __future__ import annotations

import os
from operator import getitem
from pathlib import Path

from .._estimators.regressor import PALMRegressor
from . import _folder, _tiling
from ._learning import Template
from ._tiled import Tile, TiledModel, current_client


def load(folder: str | os.PathLike[str]) -> TiledModel:
    """Read what `TiledModel.save` wrote, onto the workers of the current ``distributed.Client``.

    They must see the folder at the same path, and read a tile again if its worker dies. No code is
    taken from the files. A folder that is damaged, is from a newer palmgp, or needs a missing
    plugin raises a ValueError.

    Examples
    --------
    >>> from distributed import Client
    >>> from palmgp import PALMRegressor, datasets, distributed
    >>> client = Client()  # doctest: +SKIP
    >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=4096)
    >>> distributed.fit(PALMRegressor(), X, y).save("tiles")
    >>> distributed.load("tiles")
    <TiledModel of ... experts in 4 tiles>
    """
    paths, cut = _folder.read_index(folder)
    client = current_client()
    read = client.map(_read, paths, pure=False)
    shell, template = client.submit(_common, read[0]).result()
    if not _tiling.fits(cut, template.units.dim):
        raise _folder.damaged(folder, "Its cuts do not fit its tiles.")
    return TiledModel(shell, template, cut, [client.submit(getitem, own, 1) for own in read])


def _read(path: Path) -> tuple[PALMRegressor, Tile]:
    shell, output = _folder.read_tile(path)
    return shell, Tile(output, shell.n_jobs)


def _common(read: tuple[PALMRegressor, Tile]) -> tuple[PALMRegressor, Template]:
    shell, tile = read
    return shell, Template.of(tile.output, tile.n_jobs)
