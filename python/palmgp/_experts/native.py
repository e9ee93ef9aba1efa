"""The experts that the core fits, as the recipes see them: options, and no methods to fit."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._base.checks import check_choice, check_number, positive_per_input
from .._base.names import KERNELS
from .._base.types import Floats
from .._data.units import Units
from ..kernels import Kernel
from .contract import Expert


class Native(Expert):
    """An expert that the core fits."""

    def _check(self) -> None:
        """Raises if an option is not valid."""

    def _is_unchanged(self) -> bool:
        """Whether the core can stand in for it, which it cannot if a subclass changes it."""
        return True


def is_native(expert: Expert) -> bool:
    return isinstance(expert, Native) and expert._is_unchanged()


class Gp(Native):
    """The options of `palmgp.LocalGP`, which documents them."""

    def __init__(
        self,
        kernel: str | Kernel = "auto",
        *,
        lengthscale: ArrayLike | None = None,
        noise: str | float = "auto",
        design: str = "auto",
    ) -> None:
        self.kernel = kernel
        self.lengthscale = lengthscale
        self.noise = noise
        self.design = design

    def _check(self) -> None:
        if not isinstance(self.kernel, Kernel):
            check_choice("kernel", self.kernel, KERNELS)
        elif self.lengthscale is not None:
            raise ValueError(
                "A kernel from palmgp.kernels holds its own lengthscales. Leave lengthscale=None, "
                "and write Matern(nu, lengthscale=...)."
            )
        check_choice("design", self.design, ("auto", "alc", "alc_twice", "nearest"))
        check_number("noise", self.noise, low=0, also=("auto", "constant", "varying"))

    def _coded_lengthscales(self, units: Units) -> Floats | None:
        if self.lengthscale is None:
            return None
        return units.coded_lengths(
            positive_per_input("lengthscale", self.lengthscale, units.inputs)
        )


class Polynomial(Native):
    degree: int

    def _check(self) -> None:
        check_number("degree", self.degree, low=0, high=8, whole=True)
