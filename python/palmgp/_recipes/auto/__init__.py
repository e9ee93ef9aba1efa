"""The default recipe. docs/method.md has a section for each step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.jobs import Progress
from ..._base.settings import GpLearner
from ..._data.observations import Observations
from ..._data.units import Units
from ..._fitted.model import Model
from ..coding import code, without_copies
from ..grouping import Grouping, find_grouping, may_find_structure
from ..kernels import Proposer
from ..learners import native_gp
from ..options import Options
from . import levelling, pooling, stations
from .assembly import assemble
from .calibration import reblend
from .degenerate import blind_spots
from .levelling import Levelling
from .planning import plan
from .questions import Lines
from .rehearsal import between_lines
from .screening import screen, with_doubtful
from .splitting import split

__all__ = ["fit", "reblend"]

#: A kernel whose correlation fades within this many time steps is a field for each step.
_FLEETING = 2


def fit(rows: Observations, options: Options, progress: Progress) -> tuple[Model, Grouping | None]:
    """The model, and the groups of the rows that were not set aside."""
    quick = progress.part(0, 0)
    rows, screened = screen(rows, options, quick)

    units = _units(rows, options)
    grouping = find_grouping(rows, units, options, quick.job)
    levels = levelling.first_estimate(rows, units, grouping, options, quick)
    units = units if levels is None else _units(levels.of(rows), options)
    coded = code(rows if levels is None else levels.of(rows), units, options, quick)
    pooled = None if grouping else pooling.pool(coded, rows, screened, options, quick.job)
    coded, ledger = pooled or (coded, None)

    focus = None if options.focus is None else units.encode(options.focus)
    rounded, step = coded.data.rounded(quick.job), _time_step(grouping, units)
    proposer = Proposer(rounded, coded.fixed, options.seed, progress.part(0, 0.3), focus)
    on_tracks = grouping is not None and grouping.kind == "tracks"
    kernels = proposer.candidates(native_gp(options) is not None, step, on_tracks)
    if levels is not None:
        kernel = kernels[-1], proposer.metric
        levels = levelling.refined(levels, rows, units, kernel, options.seed, quick.job)
        coded = code(levels.of(rows), units, options, quick)
        proposer.rebase(coded.data.rounded(quick.job))

    lines = _lines(grouping, rows, units, proposer, quick)
    team = plan(proposer, kernels, lines, options, progress.part(0.3, 0.45))
    if team.is_for_gaps and lines and on_tracks:
        team = between_lines(coded, proposer, team, lines.labels, options, quick)

    if levels is None and not pooled and screened.has_doubtful:
        coded = with_doubtful(coded, screened, team.plan.learner, quick)
        proposer.rebase(coded.data.rounded(quick.job))
    model = assemble(coded, proposer, team, options, progress.part(0.45, 0.95))
    if grouping is None:
        model = split(model, coded, proposer, team, options, progress.part(0.95, 0.95))

    among = None if focus is None else proposer.layout.nearest(quick.job, focus, 1)[0][:, 0]
    model = reblend(
        replace(model, set_aside=screened.table, ledger=ledger), progress.part(0.95, 1), among
    )
    if pooled:
        model = replace(model, in_gaps=pooling.gaps_for_single_rows(model.in_gaps, model))

    if may_find_structure(options):
        model = replace(model, layers=blind_spots(model, rows.X, team.level_errors))
    if grouping is not None:
        model = _with_groups(model, rows, grouping, levels, options, progress.part(1, 1))
    return _noting_step_field(model, step), grouping


def _units(rows: Observations, options: Options) -> Units:
    gp = native_gp(options)
    units = without_copies(Units.robust(rows.X, rows.y, options.lonlat), rows.X, options)
    if may_find_structure(options) and len(rows) > 2:
        units = units.as_transects()
    if gp is None or gp.lengthscale is not None:
        return units
    units = units.with_slope(rows.X, rows.y) if gp.kernel == "auto" else units
    return units.with_level(rows.X, rows.y) if units.dim <= 3 else units


def _time_step(grouping: Grouping | None, units: Units) -> tuple[int, float] | None:
    """The coded input at whose values the stations report together, and their usual interval."""
    network = grouping.network if grouping else None
    if network is None or not network.shares_steps:
        return None
    interval = np.median(np.diff(network.times)) / units.widths[network.column]
    return network.axis, round(float(interval), 9) or 1e-9


def _lines(
    grouping: Grouping | None,
    rows: Observations,
    units: Units,
    proposer: Proposer,
    progress: Progress,
) -> Lines | None:
    """Batches that share their ground leave no gap when they are withheld."""
    if grouping is None or grouping.kind == "groups" or grouping.numbers.max() == 0:
        return None
    labels = grouping.numbers
    if len(labels) != len(proposer.x):
        labels = np.zeros(len(proposer.x), dtype=np.uint32)
        labels[proposer.layout.nearest(progress.job, units.encode(rows.X), 1)[0][:, 0]] = (
            grouping.numbers
        )
    return Lines(labels, grouping.kind == "stations")


def _with_groups(
    model: Model,
    rows: Observations,
    grouping: Grouping,
    levels: Levelling | None,
    options: Options,
    progress: Progress,
) -> Model:
    """Puts back what levelling took out, and adds the stations' own covariance."""
    network = grouping.network if grouping.kind == "stations" else None
    if network is None:
        offsets = () if levels is None else (levels.as_layer(rows, model.units),)
        return replace(model, layers=(*model.layers, *offsets))
    if options.focus is None and isinstance(model.learner, GpLearner):
        y = rows.y if levels is None else levels.of(rows).y
        if outages := stations.own_covariance(model, network, y, progress.job):
            model = replace(model, layers=(*model.layers, outages))
    if levels is None:
        return model
    plain = replace(Options.plain(options.seed, options.lonlat), finds_structure=False)
    of_levels = fit(Observations(network.places, levels.values), plain, progress)[0]
    return replace(model, levels=stations.with_spikes(of_levels, progress.job))


def _noting_step_field(model: Model, step: tuple[int, float] | None) -> Model:
    if step is None or not isinstance(model.learner, GpLearner):
        return model
    covariance, (axis, interval) = model.learner.covariance, step
    fleeting = any(
        covariance.lengthscales(t)[axis] < _FLEETING * interval for t in covariance.terms
    )
    return replace(model, recipe=replace(model.recipe, has_step_field=fleeting))
