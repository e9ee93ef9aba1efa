"""The flags that describe a model, and what is asked of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import click


@dataclass(frozen=True)
class Fitting:
    """The flags of every command that fits."""

    #: A raster needs none.
    target: str | None
    inputs: tuple[str, ...]
    covariates: tuple[str, ...]
    warp: Literal["log", "sqrt", "auto"] | None
    bounds: tuple[float | None, float | None] | None
    noise_var: str | None
    groups: str | None
    keep_outliers: bool
    lonlat: tuple[str, ...]
    expert: str
    kernel: str | None
    recipe: str
    n_experts: int | None
    expert_size: int | Literal["tune"] | None
    power: float | Literal["tune"] | None
    trend: str | None
    boost: int | None
    seed: int

    def __post_init__(self) -> None:
        if self.kernel and self.expert != "gp":
            raise ValueError(f"--kernel is for --expert gp, not {self.expert}. Leave one out.")
        if self.lonlat and len(self.lonlat) != 2:
            raise ValueError("--lonlat takes two columns, longitude first, such as Lon,Lat.")
        if self.boost and self.boost < (self.n_experts or 0):
            raise ValueError(
                f"--boost {self.boost} is the final number of experts, so it cannot be below "
                f"--n-experts {self.n_experts}."
            )

    def required_target(self) -> str:
        if self.target is None:
            raise click.MissingParameter(param_hint="'--target'", param_type="option")
        return self.target


@dataclass(frozen=True)
class Answers:
    """What is predicted beside the mean and the standard deviation."""

    quantiles: tuple[float, ...] = ()
    exceeds: tuple[float, ...] = ()

    @property
    def parts(self) -> tuple[str, ...]:
        """What follows the target's name in each result."""
        quantiles = (f"q{level:.15g}" for level in self.quantiles)
        return "mean", "std", *quantiles, *(f"exceeds_{limit:.15g}" for limit in self.exceeds)


MEAN_AND_STD = Answers()
