"""Validates a table's model and its map, with any rasters as covariates."""

from __future__ import annotations

from functools import partial

from .._base.extras import require_geo
from .._tabular import validation
from .._tabular.choices import Fitting
from .._tabular.columns import Columns
from .choices import Area


def of_table(columns: Columns, area: Area, flags: Fitting, jobs: int | None) -> validation.Scores:
    if not area.rasters:
        return validation.validate(columns, flags, jobs)
    require_geo()
    from . import inputs

    return validation.validate(
        columns, flags, jobs, partial(inputs.with_rasters, given=area.rasters)
    )
