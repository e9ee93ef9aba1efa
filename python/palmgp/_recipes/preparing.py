"""From the user's rows to those that a recipe fits: warped, and without the covariates' effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from .._data.observations import Observations
from .._data.units import places
from .._fitted.effects import Effects
from .._fitted.effects.gaps import Filled, Source
from .._fitted.output import Output
from .._fitted.warp import Warp
from . import covariates
from .options import Options


@dataclass(frozen=True)
class Preparation:
    """All that an `Output` does to a row before its model sees it."""

    covariates: tuple[int, ...]
    effects: Effects | None
    warp: Warp | None
    sources: dict[int, Source]
    lenders: tuple[Output, ...] = ()

    @classmethod
    def of(
        cls,
        rows: Observations,
        warp: Warp | None,
        options: Options,
        progress: Progress,
        sources: dict[int, Source],
    ) -> Preparation:
        """For the options' covariates. The `sources` fill their gaps."""
        if not (options.covariates or options.lenders):
            return cls((), None, warp, {})
        plain = cls(options.covariates or (), None, warp, sources, options.lenders)
        return plain.estimated(warped(rows, warp), options, progress)

    def estimated(self, rows: Observations, options: Options, progress: Progress) -> Preparation:
        """With the effects that these warped rows show."""
        options = replace(options, covariates=self.covariates)
        near = near_columns(rows.X, self.covariates)
        inner = replace(options.for_columns(near), focus=None, is_for_tiles=False)
        own = replace(rows, X=places(rows.X, near))
        filled = Filled.of(rows.X, own.X, self.sources, self.lenders, progress.job)
        is_log = self.warp is not None and self.warp.name == "log"
        wanted = replace(options, warp="log" if is_log else None)
        return replace(self, effects=covariates.estimate(filled, own, wanted, inner, progress))

    @classmethod
    def within(cls, output: Output) -> Preparation:
        return cls(output.covariates, output.effects, output.warp, output.sources, output.lenders)

    def apply(self, rows: Observations, job: _core.Job) -> Observations:
        rows = warped(rows, self.warp)
        near = places(rows.X, near_columns(rows.X, self.covariates))
        if self.effects is None:
            return rows if near is rows.X else replace(rows, X=near)
        parts = self.effects.at(Filled.of(rows.X, near, self.sources, self.lenders, job), near, job)
        shares = covariates.noise_shares(parts.carried, self.effects.noise)
        return replace(rows, X=near, y=rows.y - parts.mean, features=parts.features, shares=shares)


def near_columns(X: Floats, covariates: tuple[int, ...]) -> list[int]:
    return [column for column in range(X.shape[1]) if column not in covariates]


def warped(rows: Observations, warp: Warp | None) -> Observations:
    if warp is None or warp.name == "none":
        return rows
    noise_var = None if rows.noise_var is None else warp.variances(rows.y, rows.noise_var)
    return replace(rows, y=warp.forward(rows.y), noise_var=noise_var)
