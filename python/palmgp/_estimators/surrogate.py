"""The methods of `PALMRegressor` that a simulator's user comes for."""

from __future__ import annotations

from numbers import Real
from typing import Any, Literal

import numpy as np

from .._base.checks import check_number
from .._base.jobs import working
from .._base.types import Floats
from .._data import codes
from .._data.sphere import west_end
from .._recipes.outputs import ready_for, user_rows
from .._surrogate.box import Box
from .._surrogate.indices import indices
from .._surrogate.suggesting import Search, TooFew
from . import boxes
from .predictor import Predictor

#: A batch's pool has four times as many places, and their covariance is dense.
_MOST_RUNS = 1000
#: No run is sought in this much of either tail of a distribution.
_TAIL = 1e-3


class Surrogate(Predictor):
    def suggest(
        self,
        n: int = 1,
        *,
        goal: Literal["learn", "min", "max"] | float = "learn",
        box: Any = None,
        candidates: Any = None,
    ) -> Any:
        """Choose the next runs. They are spread out, and repeat no run that had no noise.

        Parameters
        ----------
        n : int, default=1
            Up to 1,000.
        goal : {"learn", "min", "max"} or float, default="learn"
            To lower the error everywhere, to find the least or the greatest y, or to find the
            contour at which y is this number. With several outputs, only "learn".
        box : list or dict, optional
            For each input, or for some by name: a (low, high), one value to hold it at, a set of
            values, or a list of categories. By default an input ranges as it did in the fit.
        candidates : array or DataFrame, optional
            Rows to pick among, in place of a search of the box. With a `box`, those inside it.

        Returns
        -------
        array of shape (n, n_features), or DataFrame
            The most useful first. With `candidates`, these are rows of that table.

        Notes
        -----
        A run at x is scored from the mean μ, the standard deviation σ and the covariance C::

            "learn"      Σ C(x, x′)² / (σ² + noise), over places x′ in the box
            "min"        σ (z Φ(z) + φ(z)), where z = (best − μ) / σ
            a level t    σ φ((t − μ) / σ)

        The first is the fall in variance (Cohn, 1996), and the second the expected improvement
        (Jones, Schonlau and Welch, 1998). Φ and φ are the normal distribution function and density.

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> X = np.linspace(0, 1, 8)[:, None]
        >>> model = palmgp.PALMRegressor().fit(X, (X[:, 0] - 0.35) ** 2)
        >>> model.suggest(goal="min").round(2)
        array([[0.35]])
        """
        outputs = self._fitted()
        check_number("n", n, low=1, high=_MOST_RUNS, whole=True)
        aim, (X, y) = self._aim(goal), self._runs()
        region = self._box(box, X, _TAIL)
        asked = None if candidates is None else self._queries(boxes.inputs_of(self, candidates))
        if sphere := self._sphere():
            side = region.sides[sphere[0]]
            X = _turned(X, sphere[0], west := (side.low + side.high) / 2 - 180)
            asked = None if asked is None else _turned(asked, sphere[0], west)
        rng = np.random.default_rng([outputs[0].model.recipe.seed, len(X), 43])
        try:
            with working("Choosing runs", self.n_jobs, self.verbose) as progress:
                for output in outputs:
                    ready_for(output, X, progress)
                search = Search(outputs, X, y, aim, int(n), rng, progress.part(0, 0).job)
                if asked is None:
                    found = search.in_box(region)
                    if sphere and boxes.read(self, box, None).sides[sphere[0]].low == -np.inf:
                        found = _turned(found, sphere[0], -180)
                    return boxes.as_written(self, found)
                rows = np.flatnonzero(boxes.read(self, box, None).holds(asked))
                if len(rows) < n:
                    raise TooFew(len(rows))
                return boxes.chosen(candidates, rows[search.among(asked[rows])])
        except TooFew as error:
            where = "The box has" if asked is None else "The candidates have"
            inside = " in the box" * (asked is not None and box is not None)
            cure = "widen the box" if asked is None else "give more candidates"
            raise ValueError(
                f"{where} {error.args[0]} distinct places{inside} that have not been run, of the "
                f"{n} that are asked for. Ask for fewer, or {cure}."
            ) from None

    def sensitivity(self, box: Any = None) -> dict[str, Floats]:
        """Sobol indices: the share of the variance of y that is due to each input.

        The inputs are taken to vary independently.

        Parameters
        ----------
        box : list or dict, optional
            As for `suggest`. An input is uniform in its range, unless it is given a SciPy
            distribution such as ``scipy.stats.norm(0, 1)``.

        Returns
        -------
        dict of arrays of shape (n_features,), or (n_features, n_outputs)
            "first" is the share that an input explains alone, and "total" that with all of its
            interactions. "first_std" and "total_std" are their standard errors, which count both
            the model's uncertainty and the Monte Carlo error.

        Notes
        -----
        With x₋ᵢ for every input but xᵢ, these are estimated by the design of Saltelli (2010)::

            first = Var(E[y | xᵢ]) / Var(y)        total = E[Var(y | x₋ᵢ)] / Var(y)

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> X = np.random.default_rng(0).random((30, 2))
        >>> model = palmgp.PALMRegressor().fit(X, X @ [1, 2])
        >>> model.sensitivity([(0, 1), (0, 1)])["first"].round(2)
        array([0.2, 0.8])
        """
        seed, region = self._fitted()[0].model.recipe.seed, self._box(box, self._runs()[0])
        if all(side.low == side.high for side in region.sides):
            raise ValueError("No input varies in the box, so nor does y. Widen it.")
        rng = np.random.default_rng([seed, 44])
        found = indices(self._surface, lambda X, count: self._draws(X, count, seed), region, rng)
        return {name: own[:, 0] if self._width == 1 else own for name, own in found.items()}

    def _aim(self, goal: Any) -> str | float:
        is_level = (
            isinstance(goal, Real) and not isinstance(goal, bool) and np.isfinite(float(goal))
        )
        if not (is_level or (isinstance(goal, str) and goal in ("learn", "min", "max"))):
            raise ValueError(
                f"The goal must be 'learn', 'min', 'max' or the level of a contour; got {goal!r}."
            )
        if goal != "learn" and self._width > 1:
            raise ValueError(
                f"The goal {goal!r} is of one output, and the model has {self._width}. Fit the one "
                "number that matters, or choose the goal 'learn'."
            )
        if is_level and (warp := self._fitted()[0].warp) and not warp.low < goal < warp.high:
            raise ValueError(
                f"The goal {goal:g} is not inside the target's bounds, {warp.low:g} to "
                f"{warp.high:g}, so it has no contour. Choose a level between them."
            )
        return float(goal) if is_level else str(goal)

    def _runs(self) -> tuple[Floats, Floats]:
        """The rows of the fit, with longitudes that do not tear their region, and the first y."""
        with working("Reading", self.n_jobs, False) as progress:
            rows = user_rows(self._fitted()[0], progress.job)
        X, y = rows.X, np.where(codes.among(rows.y), np.nan, rows.y)
        if sphere := self._sphere():
            X = _turned(X, sphere[0], west_end(X[:, sphere[0]]))
        return X, y

    def _sphere(self) -> list[int]:
        """The columns of longitude and latitude, if there are such."""
        output = self._fitted()[0]
        return [output.near[j] for j in output.model.units.lonlat or ()]

    def _box(self, given: Any, X: Floats, tail: float = 1e-9) -> Box:
        box = boxes.read(self, given, X, tail)
        for side in (box.sides[j] for j in self._sphere()[1:]):
            if max(-side.low, side.high) > 90:
                raise ValueError("The box reaches beyond a pole. Give latitudes from -90 to 90.")
        return box


def _turned(X: Floats, column: int, west: float) -> Floats:
    """With the longitudes in the 360 degrees that begin there."""
    turned = X.copy()
    turned[:, column] -= 360 * np.floor((X[:, column] - west) / 360)
    return turned
