"""The default recipe. docs/method.md has a section for each step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.jobs import Progress
from ..._base.rows import all_rows
from ..._base.settings import GpLearner
from ..._base.types import Floats, Indices
from ..._data.observations import Observations
from ..._data.units import Units
from ..._fitted.ledger import Ledger
from ..._fitted.model import Model
from ..._learning.blocks import WHOLE
from ..._learning.candidates import Proposal, Steps, propose, rescaled
from ..._learning.sites import Sites
from ..._validation.calibration import reblend
from ..._validation.questions import Lines, has_gaps
from ..._validation.within_sites import gaps_for_single_rows
from ..coding import Coded, code, without_copies
from ..grouping import Grouping, find_grouping, may_find_structure
from ..learners import native_gp
from ..options import Options
from . import levelling, pooling, stations
from .assembly import assemble
from .degenerate import blind_spots
from .levelling import Levelling
from .peaks import with_peaks
from .planning import plan
from .screening import Screened, screen, with_doubtful
from .splitting import split

__all__ = ["fit", "of_levels", "of_pools", "reblend"]

#: A kernel whose correlation fades within this many time steps is a field for each step.
_FLEETING = 2
#: In up to this many coded inputs, y has a level over the region.
_MOST_CENTRED = 3


def fit(rows: Observations, options: Options, progress: Progress) -> tuple[Model, Grouping | None]:
    """The model, and the groups of the rows that were not set aside."""
    quick = progress.part(0, 0)
    rows, screened = screen(rows, options, quick)
    units = _units(rows, options)
    grouping = find_grouping(rows, units, options, quick.job)

    levels = levelling.first_estimate(rows, units, grouping, options, quick)
    units = units if levels is None else _units(levels.of(rows), options)
    coded, ledger = _code(rows, units, grouping, levels, screened, options, quick)
    steps = _steps(grouping, units, options)
    proposal = _propose(coded, grouping, steps, options, progress.part(0, 0.3))
    if levels is not None:
        kernel = proposal.likeliest, proposal.sites.metric
        levels = levelling.refined(levels, rows, units, kernel, options.seed, quick.job)
        coded = _code(rows, units, grouping, levels, screened, options, quick)[0]
        proposal = replace(proposal, sites=proposal.sites.with_data(coded.data))

    sites = proposal.sites
    lines = _lines(grouping, rows, units, sites)
    outline = plan(proposal, lines, options, progress.part(0.3, 0.45))
    if levels is None and ledger is None and screened.has_doubtful:
        coded = with_doubtful(coded, screened, outline.plan.learner, quick)
        sites = sites.with_data(coded.data)

    model = assemble(coded, sites, outline, options, progress.part(0.45, 0.95))
    model = replace(model, set_aside=screened.table, ledger=ledger)
    model = reblend(model, progress.part(0.95, 1), _in_focus(sites))
    if grouping is None:
        model = split(model, coded, replace(proposal, sites=sites), options, progress.part(1, 1))
    if ledger is not None:
        model = replace(model, in_gaps=gaps_for_single_rows(model.in_gaps, model))

    model = model.with_plate(progress.part(1, 1).job)
    if may_find_structure(options):
        model = replace(model, layers=blind_spots(model, rows.X, outline.level_errors))
    if grouping is not None:
        model = _with_groups(model, rows, grouping, levels, options, progress.part(1, 1))
    model = with_peaks(model, screened.peaks, progress.part(1, 1).job)
    return _noting_step_field(model, steps), grouping


def of_pools(
    pools: _core.Dataset, rows: Observations, units: Units, options: Options, progress: Progress
) -> Model:
    """For pools that were cut elsewhere. `rows` has one row of each, to calibrate the noise on."""
    coded = pooling.with_pools(_centred(code(rows, units, options, progress), options), pools, 0)
    proposal = _propose(coded, None, None, options, progress)
    sites, outline = proposal.sites, plan(proposal, None, options, progress)
    model, among = assemble(coded, sites, outline, options, progress), _in_focus(sites)
    some = all_rows(pools) if among is None else among
    own = rows[some]
    ledger = Ledger(some, own.y, own.noise_var, X=own.X, shares=own.shares)
    model = reblend(replace(model, ledger=ledger), progress, among)
    model = replace(model, in_gaps=gaps_for_single_rows(model.in_gaps, model))
    return model.with_plate(progress.job)


def of_levels(places: Floats, levels: Floats, options: Options, progress: Progress) -> Model:
    """A model that passes through each station's level."""
    plain = replace(Options.plain(options.seed, options.lonlat), finds_structure=False)
    return stations.with_spikes(fit(Observations(places, levels), plain, progress)[0], progress.job)


def _in_focus(sites: Sites) -> Indices | None:
    return None if sites.focus is None else sites.layout.nearest(sites.job, sites.focus, 1)[0][:, 0]


def _units(rows: Observations, options: Options) -> Units:
    gp = native_gp(options)
    units = Units.robust(rows.X, rows.y, options.lonlat, options.categories)
    units = without_copies(units, rows.X, options)
    if may_find_structure(options) and options.kernel is None and len(rows) > 2:
        units = units.as_transects()
    if gp is None or gp.lengthscale is not None:
        return units
    is_named = isinstance(gp.kernel, str) and gp.kernel != "auto"
    units = units if is_named else units.with_slope(rows.X, rows.y)
    return units.with_level(rows.X, rows.y) if units.dim <= _MOST_CENTRED else units


def _code(
    rows: Observations,
    units: Units,
    grouping: Grouping | None,
    levels: Levelling | None,
    screened: Screened,
    options: Options,
    progress: Progress,
) -> tuple[Coded, Ledger | None]:
    """The sites and, if those are pools, the record of their rows."""
    coded = code(rows if levels is None else levels.of(rows), units, options, progress)
    coded = _centred(coded, options)
    pooled = None if grouping else pooling.pool(coded, rows, screened, options, progress.job)
    return pooled or (coded, None)


def _centred(coded: Coded, options: Options) -> Coded:
    units, gp = coded.units, native_gp(options)
    is_map = units.dim - (units.sphere is not None) <= 2 and not units.categories
    is_centred = is_map and gp is not None and gp.lengthscale is None
    is_centred |= options.residual_of is not None
    return replace(coded, fixed=replace(coded.fixed, is_centred=is_centred))


def _propose(
    coded: Coded,
    grouping: Grouping | None,
    steps: Steps | None,
    options: Options,
    progress: Progress,
) -> Proposal:
    focus = None if options.focus is None else coded.units.encode(options.focus)
    sites = Sites.of(coded.data, coded.fixed, options.seed, progress.part(0, 0), focus)
    if options.residual_of is not None:
        return rescaled(sites, options.residual_of)
    on_tracks = grouping is not None and grouping.kind == "tracks"
    if sites.is_map and len(sites) > WHOLE and not (on_tracks or has_gaps(sites)):
        sites = sites.without_gaps()
    if native_gp(options) is not None:
        return propose(sites, not options.is_quick, steps, on_tracks, options.is_quick)
    # One cliff can stretch the metric tenfold. A GP bears that, but a plainer expert on a strip
    # cannot, so its metric is taken halfway to a round one.
    found = propose(sites, elaborate=False)
    halfway = tuple(parameter / 2 for parameter in found.sites.metric)
    return replace(found, sites=replace(found.sites, metric=halfway))


def _steps(grouping: Grouping | None, units: Units, options: Options) -> Steps | None:
    network = grouping.network if grouping and grouping.kind != "sweeps" else None
    if network is None or not network.shares_steps:
        return None
    interval = np.median(np.diff(network.times)) / units.widths[network.column]
    slopes = tuple(feature.number for feature in options.slopes.values())
    return Steps(network.axis, round(float(interval), 9) or 1e-9, slopes)


def _lines(
    grouping: Grouping | None, rows: Observations, units: Units, sites: Sites
) -> Lines | None:
    """Batches that share their ground leave no gap when they are withheld."""
    if grouping is None or grouping.kind == "groups" or grouping.numbers.max() == 0:
        return None
    labels = grouping.numbers
    if len(labels) != len(sites):
        labels = np.zeros(len(sites), dtype=np.uint32)
        labels[sites.layout.nearest(sites.job, units.encode(rows.X), 1)[0][:, 0]] = grouping.numbers
    return Lines(labels, grouping.kind == "tracks")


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
    if not options.is_for_tiles and isinstance(model.learner, GpLearner):
        y = rows.y if levels is None else levels.of(rows).y
        if outages := stations.own_covariance(model, network, y, progress.job):
            model = replace(model, layers=(*model.layers, outages))
    if levels is None:
        return model
    return replace(model, levels=of_levels(network.places, levels.values, options, progress))


def _noting_step_field(model: Model, steps: Steps | None) -> Model:
    if steps is None or not isinstance(model.learner, GpLearner):
        return model
    kernel = model.learner.covariance
    fleeting = min(kernel.lengthscales(f)[steps.axis] for f in kernel.numbers)
    return replace(
        model,
        recipe=replace(model.recipe, has_step_field=bool(fleeting < _FLEETING * steps.interval)),
    )
