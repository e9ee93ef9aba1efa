"""Two experts that the PALM paper suggests in its discussion."""

from .inducing import InducingGP
from .vecchia import VecchiaGP

__all__ = ["InducingGP", "VecchiaGP"]
