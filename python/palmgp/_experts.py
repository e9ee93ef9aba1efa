"""The built-in experts' options."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ._checks import check_choice, check_number
from ._types import Floats
from ._units import Units

_KERNELS = ("auto", "gaussian", "matern12", "matern32", "matern52", "matern72")


class LocalGP(BaseEstimator):
    """A Gaussian process on each expert's rows.

    Parameters
    ----------
    kernel : str, default="auto"
        "gaussian", "matern12", "matern32", "matern52" or "matern72". "auto" chooses one of them,
        or a sum of two, on held-out training rows.
    lengthscale : float or array of shape (n_features,), optional
        In the units of X, with scikit-learn's meaning: the Gaussian kernel is
        ``exp(-d² / (2 lengthscale²))``. By default it is learned.
    noise : {"auto", "constant", "varying"} or float, default="auto"
        Whether the learned noise level may change from place to place; "auto" lets it if that
        predicts held-out rows better. A number is the known variance, in the units of y squared,
        and 0 interpolates.
    design : {"auto", "nearest", "alc"}, default="auto"
        How an expert chooses its rows: by distance, or greedily by how much each lowers its
        predictive variance. "auto" uses distance among the data, and "alc" in gaps.
    """

    def __init__(
        self,
        kernel: str = "auto",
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
        check_choice("kernel", self.kernel, _KERNELS)
        check_choice("design", self.design, ("auto", "alc", "nearest"))
        check_number("noise", self.noise, low=0, also=("auto", "constant", "varying"))

    def _coded_lengthscales(self, units: Units) -> Floats | None:
        if self.lengthscale is None:
            return None
        inputs = len(units.scales)
        expected = f"lengthscale must be a positive number, or one for each of the {inputs} inputs"
        try:
            given = np.broadcast_to(np.asarray(self.lengthscale, dtype=np.float64), inputs)
        except (TypeError, ValueError):
            raise ValueError(f"{expected}; got {self.lengthscale!r}.") from None
        if not np.all(np.isfinite(given) & (given > 0)):
            raise ValueError(f"{expected}; got {self.lengthscale!r}.")
        # Beyond these limits every correlation is already 0 or 1.
        return np.clip(np.take(given, units.columns) / np.abs(units.used_scales), 1e-20, 1e20)
