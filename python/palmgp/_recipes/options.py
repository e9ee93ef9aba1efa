"""What a recipe is asked for, and the limits on that."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from .._base.covariance import Covariance
from .._base.types import Floats
from .._experts.contract import Expert
from .._experts.native import Gp
from .._fitted.effects import Feature
from .._fitted.output import Output
from .._learning.written import renamed
from ..kernels import Kernel, Slope

#: A factor of this many rows takes about a second to compute, and 67 MB to keep.
MOST_ROWS_PER_EXPERT = 4096
#: The paper recipe correlates every pair of experts, which at this many takes about 1 GB.
MOST_PAPER_EXPERTS = 5000
#: Of a kernel. The default one has one, and three more for each category that is an input.
MOST_FACTORS = 40


@dataclass(frozen=True)
class Options:
    expert: Expert
    #: How errors refer to the expert.
    expert_name: str
    recipe: Literal["auto", "paper"]
    seed: int
    n_experts: int | None = None
    expert_size: int | None = None
    centers: Floats | None = None
    power: float | None = None
    n_jobs: int | None = None
    lonlat: tuple[int, int] | None = None
    #: "gp", or a regressor that has not been fitted.
    trend: Any = None
    #: The options that are to be chosen on held-out rows.
    tuned: tuple[str, ...] = ()
    names: tuple[str, ...] | None = None
    #: The columns that do not define "near". None leaves that to the data.
    covariates: tuple[int, ...] | None = ()
    #: Those that hold the codes of categories.
    categories: tuple[int, ...] = ()
    warp: Literal["log", "sqrt", "auto"] | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    #: If the data is a sample, some of its rows around which no row was left out.
    focus: Floats | None = None
    #: Whether only the settings are wanted, for tiles. Those find their own tracks and pools.
    is_for_tiles: bool = False
    #: Whether to look for stations, tracks and degenerate inputs.
    finds_structure: bool = True
    #: Whether to take the likeliest plain kernel and the usual experts, with no trial.
    is_quick: bool = False
    #: Whether the rows' shares already say how the noise varies, so that no expert has its own.
    noise_is_mapped: bool = False
    #: If y is what a global polynomial leaves, the kernel that the whole had. The experts then
    #: keep its lengthscales, and revert to zero.
    residual_of: Covariance | None = None
    #: The expert's kernel, if it is one of `palmgp.kernels`, with its inputs as positions.
    kernel: Kernel | None = None
    #: Other columns of y, whose surfaces are covariates too.
    lenders: tuple[Output, ...] = ()
    #: The covariates that the rows carry as features, by their positions among all the columns.
    slopes: dict[int, Feature] = field(default_factory=dict)

    @property
    def known_covariates(self) -> tuple[int, ...]:
        """Until the data has been asked, any categories are."""
        return self.categories if self.covariates is None else self.covariates

    def for_columns(self, near: list[int]) -> Options:
        """For a plain model of only those columns."""
        lonlat, expert = self.lonlat, self.expert
        inputs = len(near) + len(self.known_covariates)
        if isinstance(expert, Gp) and np.asarray(expert.lengthscale).shape == (inputs,):
            expert = copy.copy(expert)
            expert.lengthscale = np.asarray(expert.lengthscale)[near]

        def place(factor: Kernel, column: int) -> int:
            return column if isinstance(factor, Slope) else near.index(column)

        def cut(points: Floats | None) -> Floats | None:
            return None if points is None else np.ascontiguousarray(points[:, near])

        return replace(
            self,
            expert=expert,
            centers=cut(self.centers),
            focus=cut(self.focus),
            lonlat=lonlat and (near.index(lonlat[0]), near.index(lonlat[1])),
            names=self.names and tuple(self.names[column] for column in near),
            covariates=(),
            categories=tuple(near.index(j) for j in self.categories if j in near),
            kernel=self.kernel and renamed(self.kernel, place),
            warp=None,
            lenders=(),
            bounds=(-math.inf, math.inf),
        )

    @classmethod
    def plain(cls, seed: int, lonlat: tuple[int, int] | None) -> Options:
        """For a model beside the user's."""
        return cls(Gp(noise="constant"), "gp", "auto", seed, lonlat=lonlat)

    def check_count(self, sites: int) -> None:
        if self.centers is None and self.n_experts is not None and self.n_experts > sites:
            raise ValueError(
                f"n_experts={self.n_experts} is more than the {sites} distinct rows of X "
                f"(n_samples={sites}). Ask for fewer, or leave n_experts=None."
            )


def check_paper_count(count: int) -> None:
    if count > MOST_PAPER_EXPERTS:
        raise ValueError(
            f"recipe='paper' takes time and memory quadratic in the number of experts, and allows "
            f"{MOST_PAPER_EXPERTS}; got {count}. Use fewer, or recipe='auto'."
        )
