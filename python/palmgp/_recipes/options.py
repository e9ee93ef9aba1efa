"""What a recipe is asked for, and the limits on that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from .._base.types import Floats
from .._experts.contract import Expert

#: A factor of this many rows takes about a second to compute, and 67 MB to keep.
MOST_ROWS_PER_EXPERT = 4096
#: The paper recipe correlates every pair of experts, which at this many takes about 1 GB.
MOST_PAPER_EXPERTS = 5000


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
    #: If the data is a sample, some of its rows around which no row was left out.
    focus: Floats | None = None
    #: Whether to look for stations, tracks and degenerate inputs.
    finds_structure: bool = True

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
