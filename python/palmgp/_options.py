"""An estimator's options, checked."""

from __future__ import annotations

from dataclasses import dataclass

from ._expert import Expert
from ._types import Floats

#: A factor of this many rows takes about a second to compute, and 67 MB to keep.
MOST_ROWS_PER_EXPERT = 4096
#: The paper recipe correlates every pair of experts, which at this many takes about 1 GB.
MOST_PAPER_EXPERTS = 5000


@dataclass(frozen=True)
class Options:
    expert: Expert
    #: How errors refer to the expert.
    expert_name: str
    recipe: str
    n_experts: int | None
    expert_size: int | None
    centers: Floats | None
    power: float | None
    seed: int
    n_jobs: int | None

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
