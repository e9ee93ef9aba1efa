"""A model whose experts live on the workers of a cluster."""

from __future__ import annotations

import copy
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from distributed import Client, get_client

from .. import _core
from .._base.jobs import thread_count
from .._base.settings import GpLearner
from .._base.types import Floats
from .._estimators.regressor import PALMRegressor
from .._fitted.layers.outages import Outages
from .._fitted.model import Model
from .._fitted.output import Output
from . import _folder, _groups, _tiling
from ._blocks import packed, unpacked
from ._learning import Template
from ._notices import Findings


def current_client() -> Client:
    try:
        return get_client()
    except ValueError:
        raise ValueError("There is no Dask client. Start one with distributed.Client().") from None


@dataclass(frozen=True, eq=False)
class Tile:
    output: Output
    n_jobs: int | None
    findings: Findings | None = None

    @property
    def model(self) -> Model:
        return self.output.model

    def __sizeof__(self) -> int:
        """Tells Dask that queries are cheaper to move than a tile is."""
        return self.model.ensemble.nbytes

    def count(self, core: Floats) -> int:
        return int(_tiling.inside(self.model.ensemble.centers(), core).sum())

    def ridges(self, core: Floats) -> Floats:
        offsets = self.model.offsets
        assert offsets is not None
        own: Floats = offsets.ridges[_tiling.inside(offsets.ridges[:, : core.shape[1]], core)]
        return own

    def outages(self, _: Floats) -> Outages | None:
        return next((own for own in self.model.layers if isinstance(own, Outages)), None)

    def amplitudes(self, core: Floats) -> Floats:
        """And any other parameters of the GP experts there."""
        model = self.model
        own = _tiling.inside(model.ensemble.centers(), core)
        saved: Floats = model.ensemble.save_experts(model.learner)[own]
        return saved

    def export(
        self, core: Floats
    ) -> tuple[Floats, np.ndarray, Floats, tuple[np.ndarray, np.ndarray]]:
        """Its rows, which of them lie in its `core`, and the centres and rows of experts there."""
        ensemble = self.model.ensemble
        table, centers = packed(ensemble.data()), ensemble.centers()
        own = np.flatnonzero(_tiling.inside(centers, core)).astype(np.uint32)
        return table, _tiling.inside(table, core), centers[own], ensemble.rows().take(own).arrays()


class TiledModel:
    """What `fit` and `load` return; pass it to `predict`. Unless saved, it ends with its client.

    Attributes
    ----------
    n_tiles_ : int
    n_experts_ : int
        Not counting those that a tile holds beyond its borders.

    Examples
    --------
    >>> from distributed import Client
    >>> from palmgp import PALMRegressor, datasets, distributed
    >>> client = Client()  # doctest: +SKIP
    >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=4096)
    >>> tiled = distributed.fit(PALMRegressor(), X, y)
    >>> tiled.collect().predict([[0, 0]]).round(1)
    array([-0.6])
    """

    def __init__(
        self, shell: PALMRegressor, template: Template, cut: _tiling.Cut | None, tiles: list[Any]
    ) -> None:
        self._shell, self._template, self._cut, self._futures = shell, template, cut, tiles
        self.n_tiles_, self.n_experts_ = len(tiles), sum(self._ask(Tile.count))

    def __repr__(self) -> str:
        return f"<TiledModel of {self.n_experts_:,} experts in {self.n_tiles_:,} tiles>"

    def __reduce__(self) -> Any:
        raise TypeError("A TiledModel lives on its cluster. To store it, use its save method.")

    @property
    def _tiles(self) -> list[Any]:
        if self._futures[0].client.status in ("closing", "closed"):
            raise ValueError(
                "The client of this TiledModel is closed, and its tiles are gone. Fit it again, or "
                "use palmgp.distributed.load if it was saved."
            )
        return self._futures

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model to a folder for `load`. A failure leaves any model there whole.

        The workers write a file for each tile, so they and the client must see the folder at the
        same path. The files hold the training rows, and can hold what `PALMRegressor.save` can.
        """
        _folder.write(folder, self._shell, self._cut, self._tiles)

    def collect(self) -> PALMRegressor:
        """The same experts as one ordinary model, in this process's memory.

        One window then blends them all, so near the tiles' borders its predictions differ slightly.
        """
        tables, owned, centers, rows = zip(*self._ask(Tile.export), strict=True)
        table, dim, records = np.vstack(tables), self._template.units.dim, self._template.records
        # A site's own tile has all its repeats, so that tile's version of it comes first.
        order = np.argsort(~np.concatenate(owned), kind="stable")
        _, first, site = np.unique(
            table[order, :dim], axis=0, return_index=True, return_inverse=True
        )
        numbers = np.empty(len(table), dtype=np.uint32)
        numbers[order] = site.ravel()
        starts = np.cumsum([0, *map(len, tables)])
        sets = _core.Rows(
            np.concatenate([sizes for sizes, _ in rows]),
            np.concatenate(
                [numbers[start + own] for start, (_, own) in zip(starts, rows, strict=False)]
            ),
        )
        data = unpacked(table[order[first]], dim)
        job = _core.Job(thread_count(self._shell.n_jobs))
        empty, learner = _core.Ensemble(data, records["structure"]), records["learner"]
        ensemble = empty.add(job, learner, np.vstack(centers), sets)
        if isinstance(learner, GpLearner):
            # Those that were learned from draws of censored rows cannot be learned again here.
            saved = np.vstack(self._ask(Tile.amplitudes)), ensemble.correlation()
            ensemble = empty.add(job, learner, np.vstack(centers), sets, saved)
        if offsets := self._template.offsets:
            offsets = replace(offsets, values=np.empty(0), ridges=np.vstack(self._ask(Tile.ridges)))
        layers = offsets, _groups.joined(self._ask(Tile.outages), self._cores)
        output = self._template.output(ensemble, [own for own in layers if own is not None])
        estimator = copy.deepcopy(self._shell)
        model = replace(output.model, recipe=replace(output.model.recipe, sites=len(data)))
        estimator._models = (replace(output, model=model),)
        return estimator

    @property
    def _cores(self) -> list[Floats]:
        return _tiling.boxes(self._cut, self._template.units.dim, halos=False)

    def _ask(self, method: Any) -> list[Any]:
        client = self._tiles[0].client
        answers: list[Any] = client.gather(client.map(method, self._tiles, self._cores))
        return answers
