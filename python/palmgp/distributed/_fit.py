"""Learns the settings, sends each row to its tile, and fits the tiles on the workers.

Every task is a pure function of the data, and nothing is scattered, so Dask can redo the work of a
worker that dies.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np
from dask.delayed import Delayed, delayed
from distributed import Client, wait
from sklearn.base import clone

from .._base.checks import check_number
from .._base.types import Floats
from .._estimators.options import read_options
from .._estimators.regressor import PALMRegressor
from .._recipes.learners import native_gp
from .._recipes.options import Options
from . import _experts, _groups, _learning, _rows, _sharing, _sites, _tiling
from ._blocks import Table, column_kinds, training_blocks
from ._learning import Template
from ._notices import gathered
from ._partitions import of_inputs
from ._tiled import TiledModel, current_client

_LEAST_ROWS, _LEAST_TILES = 4000, 4
#: Every tile also gets this many sites from all over, or this share of them if that is fewer.
_CONTEXT, _CONTEXT_SHARE = 20_000, 1 / 8


def fit(
    estimator: PALMRegressor,
    X: Any,
    y: Any,
    noise_var: Any = None,
    groups: Any = None,
    *,
    tile_rows: int = 1_000_000,
) -> TiledModel:
    """Fit on the current ``distributed.Client``, and return when the tiles are ready.

    Parameters
    ----------
    estimator : PALMRegressor
        It gives the options, and is not changed. The recipe must be "auto", with no ``n_experts``,
        ``centers`` or "tune". ``n_jobs`` is the number of threads for each of a worker's own.
    X : Dask array or frame of shape (n_samples, n_features)
        In any row order. It is read up to six times.
    y, noise_var, groups : Dask arrays or series of shape (n_samples,)
    tile_rows : int, default=1_000_000
        About how many rows a tile holds, besides its halo. There are at least four tiles.

    Examples
    --------
    >>> import dask.array as da
    >>> from distributed import Client
    >>> from palmgp import PALMRegressor, datasets, distributed
    >>> client = Client()  # doctest: +SKIP
    >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=4096)
    >>> distributed.fit(PALMRegressor(), da.from_array(X, (1024, 2)), y).n_tiles_
    4
    """
    if not isinstance(estimator, PALMRegressor):
        raise TypeError(f"estimator must be a PALMRegressor; got {estimator!r}.")
    check_number("tile_rows", tile_rows, low=1000, whole=True)
    if y is None:
        raise ValueError("y is None. Give one value of y per row.")
    if any(str(kind) == "geometry" for kind in getattr(X, "dtypes", ())):
        raise TypeError("Tiles take no column of shapes. Give the coordinates as two columns.")
    client, inputs = current_client(), of_inputs(X).filled()
    if (rows := sum(inputs.lengths)) < _LEAST_ROWS:
        raise ValueError(f"X has {rows} rows, too few to be cut into tiles. Use PALMRegressor.fit.")
    shell = clone(estimator)
    (shell.n_features_in_,) = inputs.row
    if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
        shell.feature_names_in_ = np.array(X.columns, dtype=object)
    is_plain = hasattr(X, "dtype") and X.dtype.kind in "biuf"
    shell._kinds = () if is_plain else client.compute(column_kinds(inputs.parts, shell)).result()
    shell._kinds = shell._kinds or ("number",) * shell.n_features_in_
    options = read_options(shell)
    if groups is not None and native_gp(options) is None:
        raise ValueError(
            "On tiles, groups need expert='gp'. Leave one out, or use PALMRegressor.fit."
        )
    if options.recipe != "auto" or options.n_experts or options.tuned:
        raise ValueError(
            "Tiles need recipe='auto', with no n_experts, centers or 'tune'. Leave those options "
            "out, or use PALMRegressor.fit."
        )

    run = _Run(client, options, training_blocks(inputs, (y, noise_var, groups), shell), rows)
    run.cut_into(max(math.ceil(rows / tile_rows), _LEAST_TILES))
    run.level()
    run.make_sites()
    tiles = run.fit_tiles()
    wait(tiles)
    for notice in gathered(client.gather(client.map(attrgetter("findings"), tiles))):
        warnings.warn(notice, stacklevel=2)
    return TiledModel(shell, run.template, run.cut, tiles)


class _Run:
    """One fit's steps, in order. The client holds the template and the cuts, and futures."""

    cut: _tiling.Cut | None
    #: For each tile.
    rows: list[Any]
    sites: list[Any]

    def __init__(self, client: Client, options: Options, blocks: list[Delayed], count: int) -> None:
        self.client, self.options, self.blocks, self.count = client, options, blocks, count
        self.shared = delayed(options, traverse=False)

    def adopt(self, template: Any) -> None:
        """A delayed or a future one. Tasks take the future, `learned`."""
        self.learned = self.client.compute(template)
        self.template: Template = self.learned.result()

    def boxes(self, halos: bool) -> list[Any]:
        return _tiling.boxes(self.cut, self.template.units.dim, halos)

    def each(self, task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
        futures: list[Any] = self.client.compute([delayed(task)(*own) for own in arguments])
        return futures

    def cut_into(self, tiles: int) -> None:
        client = self.client
        learned, sample = client.compute(_learning.learn(self.blocks, self.count, self.options))
        self.adopt(learned)
        given = self.blocks, self.count, self.template, learned, self.options
        if (refitted := _learning.refit_polynomial(*given)) is not None:
            self.adopt(refitted)
            learned = self.learned
        cut = delayed(_plan)(sample, learned, tiles, self.count)
        cut = client.compute(delayed(_with_halos)(cut, sample, learned, self.count))
        self.cut = cut.result()
        boxes, cores, context = self.boxes(True), self.boxes(False), delayed(_context)(sample)
        pieces = [delayed(_rows.deal, nout=len(boxes))(own, learned, cut) for own in self.blocks]
        self.rows = self.each(
            _rows.ready,
            (
                ([dealt[t] for dealt in pieces], context, learned, self.shared, *own)
                for t, own in enumerate(zip(boxes, cores, strict=True))
            ),
        )

    def level(self) -> None:
        if _groups.has_any(self.template):
            found = self.each(_groups.evidence, ((own, self.learned) for own in self.rows))
            self.adopt(delayed(_groups.solved)(found, self.learned, self.shared))
            self.rows = self.each(_groups.levelled, ((own, self.learned) for own in self.rows))

    def make_sites(self) -> None:
        """They are pools if that halves their number, as on one machine."""
        self.sites = self.each(_sites.merged, ((own, self.learned) for own in self.rows))
        if not _sites.may_pool(self.template, self.options):
            return
        common = self.learned, self.shared, len(self.sites)
        pairs = zip(self.rows, self.sites, strict=True)
        tables = self.each(_sites.pooled, ((*pair, *common) for pair in pairs))
        pools = self.each(attrgetter("pools"), zip(tables))
        if 2 * (count := self.total(pools)) > self.total(self.sites):
            return
        learned, sample = self.client.compute(
            _learning.learn_again(tables, count, self.count, self.learned, self.options)
        )
        self.adopt(learned)
        cut = delayed(_with_halos)(delayed(self.cut, traverse=False), sample, learned, count)
        self.cut, self.sites = self.client.compute(cut).result(), pools

    def total(self, tiles: list[Any]) -> int:
        return sum(self.client.gather(self.each(len, zip(tiles))))

    def find_voids(self, context: Any) -> Floats:
        """Those near borders, which the cuts are told of."""
        cores, metric = self.boxes(False), self.template.metric
        if self.template.records["gap_design"] is None:
            return np.empty((0, 1 + len(metric)))
        tiles = zip(self.sites, self.boxes(True), cores, strict=True)
        asked = ((own, context, self.learned, box, core) for own, box, core in tiles)
        balls = np.vstack(self.client.gather(self.each(_sharing.voids, asked)))
        # Each shrinks to the nearest site of any tile.
        near = (np.flatnonzero(_sharing.touching(balls, core, metric)) for core in cores)
        pairs = [(own, some) for own, some in zip(self.sites, near, strict=True) if len(some)]
        found = self.each(
            _sharing.clearances, ((own, self.learned, balls[some]) for own, some in pairs)
        )
        for (_, some), radii in zip(pairs, self.client.gather(found), strict=True):
            balls[some, -1] = np.minimum(balls[some, -1], radii)
        empty: Floats = balls[balls[:, -1] > 1e-9]
        self.cut = _tiling.with_voids(self.cut, empty, metric)
        return empty

    def fit_tiles(self) -> list[Any]:
        boxes, cores, learned = self.boxes(True), self.boxes(False), self.learned
        share = min(_CONTEXT / self.total(self.sites), _CONTEXT_SHARE)
        some = [delayed(_sharing.context)(own, learned, share) for own in self.sites]
        context = self.client.compute(delayed(np.vstack)(some))
        voids, received = self.find_voids(context), [list[Any]() for _ in boxes]
        needs = _sharing.needs(boxes, cores, voids, self.template.metric)
        for own, theirs in zip(self.sites, needs, strict=True):
            asking = delayed([*theirs.values()], traverse=False)
            pieces = delayed(_sharing.hand_out, nout=len(theirs))(own, learned, share, asking)
            for tile, piece in zip(theirs, pieces, strict=True):
                received[tile].append(piece)
        return self.each(
            _experts.fit_tile,
            (
                ([*pieces, context], rows, learned, self.shared, *own)
                for pieces, rows, *own in zip(received, self.rows, boxes, cores, strict=True)
            ),
        )


def _plan(sample: Table, template: Template, tiles: int, rows: int) -> _tiling.Cut | None:
    each = rows / len(sample.y)
    return _tiling.plan(template.points(sample), template.metric, tiles, template.time_axis, each)


def _with_halos(
    cut: _tiling.Cut | None, sample: Table, template: Template, count: int
) -> _tiling.Cut | None:
    neighbors = template.records["design"].size * len(sample.y) / count
    return _tiling.with_halos(cut, template.points(sample), template.metric, neighbors)


def _context(sample: Table) -> Table:
    return sample.take(slice(None, None, max(len(sample.y) // _CONTEXT + 1, 4)))
