"""What a user chooses about a model, and asks of it. Nothing here loads a library."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Fitting:
    """Each field is a flag of every command that fits."""

    #: A raster needs none. Text may name several, with commas between them.
    target: str | tuple[str, ...] | None = None
    inputs: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    warp: Literal["log", "sqrt", "auto"] | None = None
    bounds: tuple[float | None, float | None] | None = None
    noise_var: str | None = None
    groups: str | None = None
    keep_outliers: bool = False
    lonlat: tuple[str, ...] = ()
    #: Names or, from Python, an `Expert` and a `Kernel`.
    expert: Any = "gp"
    kernel: Any = None
    recipe: str = "auto"
    n_experts: int | None = None
    expert_size: int | Literal["tune"] | None = None
    power: float | Literal["tune"] | None = None
    trend: Any = None
    boost: int | None = None
    seed: int = 0
    verbose: bool | Literal["auto"] = "auto"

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


@dataclass(frozen=True)
class Answers:
    """What is predicted beside the mean and the standard deviation."""

    quantiles: tuple[float, ...] = ()
    exceeds: tuple[float, ...] = ()
    #: Whether all are of a new measurement, or of the surface itself.
    include_noise: bool = True

    @property
    def parts(self) -> tuple[str, ...]:
        """What follows the target's name in each result."""
        quantiles = (f"q{level:.15g}" for level in self.quantiles)
        return "mean", "std", *quantiles, *(f"exceeds_{limit:.15g}" for limit in self.exceeds)


MEAN_AND_STD = Answers()
