"""The default recipe. docs/method.md has a section for each step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.jobs import Progress
from ..._base.types import Floats
from ..._data import outliers
from ..._data.observations import Observations
from ..._data.units import Units
from ..._fitted.model import Model
from ..coding import code, without_copies
from ..kernels import Proposer
from ..learners import native_gp
from ..options import Options
from .assembly import assemble
from .calibration import reblend
from .planning import plan

__all__ = ["fit", "reblend"]


def fit(rows: Observations, options: Options, progress: Progress) -> Model:
    job = progress.part(0, 0).job
    rows, set_aside = _screen(rows, options, progress.part(0, 0))
    coded = code(rows, _units(rows, options), options, progress)
    focus = None if options.focus is None else coded.units.encode(options.focus)
    proposer = Proposer(
        coded.data.rounded(job), coded.fixed, options.seed, progress.part(0, 0.3), focus
    )
    kernels = proposer.candidates(elaborate=native_gp(options) is not None)
    chosen = plan(proposer, kernels, options, progress.part(0.3, 0.45))
    model = assemble(coded, proposer, chosen, options, progress.part(0.45, 0.95))
    among = None if focus is None else proposer.layout.nearest(job, focus, 1)[0][:, 0]
    model = reblend(model, progress.part(0.95, 1), among)
    return replace(model, set_aside=set_aside)


def _screen(
    rows: Observations, options: Options, progress: Progress
) -> tuple[Observations, Floats | None]:
    """The rows to fit, and the outliers, unless the user has said what the noise is."""
    gp = native_gp(options)
    if gp is None or gp.noise != "auto" or rows.noise_var is not None:
        return rows, None
    mask = outliers.find(rows.X, rows.y, Units.robust(rows.X, rows.y, options.lonlat), progress)
    return rows[~mask] if mask.any() else rows, np.column_stack([rows.X[mask], rows.y[mask]])


def _units(rows: Observations, options: Options) -> Units:
    gp = native_gp(options)
    units = without_copies(Units.robust(rows.X, rows.y, options.lonlat), rows.X, options)
    is_free = gp is not None and gp.lengthscale is None and gp.kernel == "auto"
    return units.with_slope(rows.X, rows.y) if is_free else units
