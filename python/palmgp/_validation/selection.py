"""The one rule by which every automatic choice is made.

The plainer or cheaper choice stands unless a challenger, asked the same withheld questions, saves
more of the loss than it must to pay for itself, and more than chance would.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .._base.types import Floats

#: How many standard errors a saving must be.
_ERRORS = 2.0


@dataclass(frozen=True)
class Saving:
    mean: float
    error: float

    @classmethod
    def of(cls, *parts: tuple[float, Floats, Floats], relative: bool = True) -> Saving:
        """Each part is a kind of question: its weight, and each one's loss before and after."""
        total = sum(weight * before.mean() for weight, before, _ in parts) if relative else 1.0
        savings = [weight * (before - after) / total for weight, before, after in parts]
        variance = sum(own.var() / len(own) for own in savings)
        return cls(float(sum(own.mean() for own in savings)), math.sqrt(variance))

    def wins(self, margin: float, is_likelier: bool = False) -> bool:
        """A challenger that the likelihood already prefers needs half as much proof.

        A negative `margin` is what a plainer one may lose, if it is shown to lose no more.
        """
        chance = _ERRORS * self.error / (1 + is_likelier)
        return self.mean > max(margin, min(margin, 0) + chance)

    def is_settled(self, margin: float) -> bool:
        """Whether more questions would hardly change the verdict."""
        return abs(self.mean - margin) > (_ERRORS + 1) * self.error


def in_rounds(rounds: Iterable[Callable[[], Saving]], margin: float) -> Saving:
    """The saving on ever more questions, as soon as that is settled."""
    for ask in rounds:
        if (saving := ask()).is_settled(margin):
            break
    return saving
