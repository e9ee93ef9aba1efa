"""The Rust core. Points and responses are in coded units unless a `Coding` is passed with them."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._base.covariance import Covariance
from ._base.settings import Blend, Design, GpLearner, Rescale, Search, Structure
from ._base.types import Floats, Globe, Indices

#: A `GpLearner`, a `PolynomialLearner`, or else an object that fits Python experts.
_Learner: TypeAlias = object
_Triplets: TypeAlias = tuple[Indices, Indices, Floats]

class Job:
    @property
    def threads(self) -> int: ...
    def __init__(self, threads: int, report: Callable[[float], None] | None = None) -> None: ...

class Coding:
    def __init__(
        self, inputs: int, columns: Sequence[int], offsets: Sequence[float], scales: Sequence[float]
    ) -> None: ...
    def encode(self, x: Floats) -> Floats: ...

class Dataset:
    """Each row of `noise` holds the nugget's share, the known variance, spare dof and scatter.

    A GP expert gives each column of `features` a standard normal coefficient. A query's features
    follow its inputs, as further columns.
    """

    def __init__(
        self,
        x: Floats,
        y: Floats,
        noise: Floats | None = None,
        features: Floats | None = None,
        job: Job | None = None,
    ) -> None: ...
    def __len__(self) -> int: ...
    @property
    def dim(self) -> int: ...
    def __add__(self, other: Dataset) -> Dataset: ...
    def take(self, rows: Indices) -> Dataset: ...
    def pooled(self, job: Job, tiles: int = 1) -> tuple[Dataset, Indices] | None: ...
    def rounded(self, job: Job) -> Dataset:
        """To nine digits. Settings are chosen on this, and experts fitted to the original.

        Without noise, the likelihood amplifies the last bits of its input, and those depend on the
        user's units.
        """

    def merged(self, job: Job) -> Dataset: ...
    def x(self) -> Floats: ...
    def features(self) -> Floats | None: ...
    def y(self) -> Floats: ...
    def noise(self) -> Floats | None: ...

class Rows:
    def __init__(self, sizes: Indices, rows: Indices) -> None: ...
    def __len__(self) -> int: ...
    def __add__(self, other: Rows) -> Rows: ...
    def take(self, which: Indices) -> Rows: ...
    def arrays(self) -> tuple[Indices, Indices]: ...

class Layout:
    def __init__(self, job: Job, data: Dataset, metric: Sequence[float], seed: int) -> None: ...
    def cell_centers(self, job: Job, members: Indices, count: int) -> Floats: ...
    def territories(self, job: Job, members: Indices, centers: Floats, ranks: int) -> Rows: ...
    def gap_centers(
        self, job: Job, centers: Floats, corners: Floats, globe: Globe | None, limit: int
    ) -> Floats: ...
    def spacings(self, job: Job, centers: Floats) -> Floats: ...
    def window_factor(self, job: Job, centers: Floats, sample: Floats, active: float) -> float: ...
    def nearest(self, job: Job, points: Floats, count: int) -> tuple[Indices, Floats]: ...
    def select(
        self,
        job: Job,
        design: Design,
        centers: Floats,
        reaches: Floats | None = None,
        holes: tuple[Floats, Floats] | None = None,
        parameters: Floats | None = None,
        territories: Rows | None = None,
        without: tuple[Indices, Indices] | None = None,
    ) -> Rows:
        """`holes` holds a point and a radius for each centre, within which rows are withheld.

        `without` holds a label for each row, and for each centre the label that it omits.
        """

class Infill:
    """The plate that an ensemble's gaps share."""

    @property
    def stiffness(self) -> float: ...

class Ensemble:
    def __init__(self, data: Dataset, structure: Structure) -> None: ...
    def __len__(self) -> int: ...
    def add(
        self,
        job: Job,
        learner: _Learner,
        centers: Floats,
        rows: Rows,
        saved: tuple[Any, _Triplets] | None = None,
    ) -> Ensemble: ...
    def keeping(self, job: Job, kept: NDArray[np.bool_], data: Dataset) -> Ensemble: ...
    @property
    def nbytes(self) -> int: ...
    def data(self) -> Dataset: ...
    def centers(self) -> Floats: ...
    def rows(self) -> Rows: ...
    def correlation(self) -> _Triplets: ...
    def save_experts(self, learner: _Learner) -> Any: ...
    def misfits(self, job: Job) -> Floats: ...
    def horizons(self, job: Job, rows: Indices) -> Floats: ...
    def usefulness(self, job: Job, rows: Indices, blend: Blend) -> Floats: ...
    def infill(
        self, job: Job, blend: Blend, globe: Globe | None, stiffness: float | None
    ) -> Infill:
        """With no `stiffness` one is chosen, which is zero if no plate is true to the experts."""

    def predict(
        self,
        job: Job,
        coding: Coding,
        x: Floats,
        blend: Blend,
        include_noise: bool,
        infill: Infill | None = None,
    ) -> tuple[Floats, Floats]: ...
    def gradient(
        self,
        job: Job,
        coding: Coding,
        x: Floats,
        blend: Blend,
        include_noise: bool,
        infill: Infill | None = None,
    ) -> Floats: ...
    def joint(self, job: Job, points: Floats, blend: Blend, metric: Sequence[float]) -> Floats: ...
    def variances_of_sums(
        self,
        job: Job,
        points: Floats,
        blend: Blend,
        metric: Sequence[float],
        sums: tuple[Rows, Floats],
    ) -> Floats:
        """For each set of points, that of their standardised errors times their weights."""

    def sample(
        self,
        job: Job,
        points: Floats,
        blend: Blend,
        metric: Sequence[float],
        draws: tuple[int, int],
    ) -> Floats: ...
    def weights(self, job: Job, coding: Coding, x: Floats, blend: Blend) -> _Triplets: ...
    def predict_left_out(
        self, job: Job, rows: Indices, blends: Sequence[tuple[Blend, bool]]
    ) -> list[Floats]: ...

class _Blocks(Protocol):
    @property
    def rows(self) -> Rows: ...
    @property
    def given(self) -> Indices: ...
    @property
    def weights(self) -> Floats: ...

def product(job: Job, left: Floats, right: Floats) -> Floats: ...
def nearest(job: Job, points: Floats, queries: Floats, count: int) -> tuple[Indices, Floats]: ...
def order(job: Job, keys: Floats, ties: Floats) -> NDArray[np.intp]: ...
def loaded(job: Job, left: Floats, right: Floats, kept: int) -> Floats: ...
def innovation_weights(
    job: Job, covariance: Covariance, data: Dataset, blocks: Rows, given: Indices
) -> Floats: ...
def without_groups(job: Job, learner: GpLearner, data: Dataset, groups: Rows) -> Floats: ...
def reserve(size: int, cache: int, /) -> None: ...
def release() -> None: ...
def maximin(job: Job, points: Floats, count: int, buffered: bool, seed: int) -> Indices: ...
def learn(
    job: Job, search: Search, start: Covariance, data: Dataset, blocks: _Blocks, rival: float = ...
) -> tuple[list[float], float]: ...
def trial(
    job: Job,
    learner: _Learner,
    data: Dataset,
    centers: Floats,
    rows: Rows,
    asked: Rows,
    rescales: Sequence[Rescale] = (),
) -> Floats: ...
def contrasts(
    job: Job, covariance: Covariance, data: Dataset, blocks: Rows, labels: Indices
) -> _Triplets: ...
def innovations(
    job: Job, covariance: Covariance, data: Dataset, blocks: Rows, given: Indices
) -> Floats: ...
def predict_locally(
    job: Job, learner: GpLearner, layout: Layout, design: Design, queries: Floats
) -> Floats: ...

#: The first row and column of some cells, their values, and a row of features for each.
_Window: TypeAlias = tuple[tuple[int, int], Floats, Floats]

class Grid:
    """With a `radius`, y and x are latitude and longitude in radians."""

    def __init__(self, y: Floats, x: Floats, radius: float | None) -> None: ...
    def points(self, places: Floats) -> Floats: ...

class Pyramid:
    def __init__(self, grid: Grid, averages: bool, features: int) -> None: ...
    def add(self, window: _Window) -> None: ...
    def gaps(self, block: tuple[int, int, int, int]) -> int:
        """How many there are in the tiles that the block touches."""

    def mesh(self, job: Job) -> Mesh: ...

class Mesh:
    @property
    def has_gaps(self) -> bool: ...
    def nodes(self) -> Floats: ...
    def draw(self, job: Job, evidence: Floats) -> Plate | None:
        """Through each node's mean, doubt and amplitude. None if no plate is true to them."""

class Plate:
    def at(self, job: Job, points: Floats) -> Floats:
        """The mean, the doubt, the amplitude, and the plate's share in the answer."""

class Filler:
    def __init__(self, learner: GpLearner, size: int) -> None: ...
    def fill(
        self,
        job: Job,
        pyramid: Pyramid,
        window: _Window,
        block: tuple[int, int, int, int],
        wanted: NDArray[np.bool_],
    ) -> tuple[Indices, Floats]:
        """The wanted gaps of the block's rows and columns: their mean, variance and amplitude."""
