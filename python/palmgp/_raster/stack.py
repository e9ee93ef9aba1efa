"""Decides what each layer borrows from, and drafts those images when they are first needed.

A draft must owe nothing to the layer that borrows from it, or it would seem to predict that layer's
known cells, and then fail in its gaps. So there are two chains of drafts. One is made forwards in
time, each from those before it, and the other backwards. A layer borrows earlier dates from the
first and later dates from the second. Each layer is filled at most three times, from a bounded
number of others, so the cost is linear in the number of dates.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._base.jobs import Progress
from .._base.types import Floats
from . import windows
from .between import Between, between
from .drafts import Draft, Store
from .kriging import krige
from .lattice import Lattice
from .learning import ROUGH, learn
from .scene import Image, Scene
from .survey import Survey, Wanted, survey
from .windows import Area

#: The dates on each side that a layer may borrow from, and those that a draft may.
_SPAN, _DRAFT_SPAN = 20, 12
#: The most covariates that are tried.
_MOST_COVARIATES = 96
#: A layer with fewer known cells than this is as good as empty.
_SCANT = 16


class _Chain:
    """Drafts, each made with the help of some before it."""

    def __init__(
        self, surveys: Sequence[Survey], make: Callable[[Survey, list[Draft]], Draft]
    ) -> None:
        self._surveys, self._make = surveys, make
        self._drafts: dict[int, Draft] = {}
        self._made = 0

    def __getitem__(self, place: int) -> Draft:
        for new in range(self._made, place + 1):
            earlier = [self._drafts[at] for at in range(max(new - _DRAFT_SPAN, 0), new)]
            self._drafts[new], self._made = self._make(self._surveys[new], earlier), new + 1
        return self._drafts[place]

    def forget(self, place: int) -> None:
        """Unless a draft that is still to be made may need it."""
        if place < self._made - _DRAFT_SPAN or self._made == len(self._surveys):
            self._drafts.pop(place, None)


class Stack:
    def __init__(self, scene: Scene, wanted: Wanted | None, progress: Progress) -> None:
        self._scene, self.lattice, self._store = scene, Lattice.of(scene), Store(scene.shape)
        self._progress, self._spent = progress.part(0.03, 1), 0.0
        count, share = len(scene.layers), 0.03 / (len(scene.layers) + len(scene.covariates))
        surveys = [
            survey(
                image,
                scene.shape,
                wanted if k < count else None,
                progress.part(k * share, (k + 1) * share),
            )
            for k, image in enumerate([*scene.layers, *scene.covariates])
        ]
        self.surveys = surveys[:count]
        most = max(each.count for each in self.surveys)
        if not most:
            raise ValueError("All cells are missing, so there is nothing to fill them from.")
        self._least, self._is_masked = min(_SCANT, most), wanted is not None

        times = np.arange(count) if scene.times is None else scene.times
        self._times = np.asarray(times, dtype=np.float64)
        self._order = [k for k in np.argsort(times, kind="stable").tolist() if not self.is_empty(k)]
        dated = [self.surveys[layer] for layer in self._order]
        self._forward, self._backward = (_Chain(way, self._of_date) for way in (dated, dated[::-1]))

        useful = [each for each in surveys[count:] if each.scale and each.count >= _SCANT]
        self._covariates = sorted(useful, key=lambda each: -each.count)[:_MOST_COVARIATES]
        self._fixed = _Chain(self._covariates, self._draft)
        to_draft = [*self._covariates, *(2 * dated if len(dated) > 1 else [])]
        self._work = count + 0.25 * sum(not each.is_complete for each in to_draft)

    def is_empty(self, layer: int) -> bool:
        return self.surveys[layer].count < self._least

    def step(self, work: float = 1.0) -> Progress:
        """The next stretch of progress. A layer is one unit of work."""
        self._spent += work
        start, end = (min(at / self._work, 1) for at in (self._spent - work, self._spent))
        return self._progress.part(start, end)

    def lenders(self, layer: int) -> list[Draft]:
        """The drafts of the images that saw some of the layer's gaps."""
        sees = _Sight(self.surveys[layer])
        drafts = [self._fixed[k] for k, each in enumerate(self._covariates) if sees(each)]
        for image in self._scene.companions[layer] if self._scene.companions else ():
            found = survey(image, self._scene.shape, None, self.step(0))
            if found.count >= _SCANT and sees(found):
                drafts.append(self._draft(found, drafts[:_DRAFT_SPAN]))
        others = [at for at in self._around(layer, _SPAN) if sees(self.surveys[self._order[at]])]
        return drafts + [self._dated(at, layer) for at in others]

    def between(self, layer: int) -> Between | None:
        """None if there is no other date."""
        others = self._around(layer, _DRAFT_SPAN)
        if not others:
            return None
        lags = self._times[[self._order[at] for at in others]] - self._times[layer]
        return between([self._dated(at, layer) for at in others], lags, self.step(0))

    def leave(self, layer: int) -> None:
        """Frees the drafts that no later layer can need."""
        if (np.diff(self._times) >= 0).all():
            place = self._place(layer)
            for at in range(place - _SPAN):
                self._forward.forget(at)
            for at in range(place):
                self._backward.forget(len(self._order) - 1 - at)

    def close(self) -> None:
        self._store.close()

    def _place(self, layer: int) -> int:
        """How many of the dates that were seen come before a layer."""
        return bisect.bisect_left(
            self._order, (self._times[layer], layer), key=lambda k: (self._times[k], k)
        )

    def _around(self, layer: int, span: int) -> list[int]:
        """The places of the nearest other dates: as many on each side as there are, to a total."""
        place, count = self._place(layer), len(self._order)
        places = range(max(place - span, 0), min(place + span + 1, count))
        return [at for at in places if self._order[at] != layer]

    def _dated(self, at: int, layer: int) -> Draft:
        is_earlier = at < self._place(layer)
        return self._forward[at] if is_earlier else self._backward[len(self._order) - 1 - at]

    def _of_date(self, found: Survey, earlier: list[Draft]) -> Draft:
        fixed = [self._fixed[k] for k in range(min(len(self._covariates), _DRAFT_SPAN))]
        return self._draft(found, fixed + earlier)

    def _draft(self, found: Survey, others: list[Draft]) -> Draft:
        if found.is_complete:
            return Draft(found, found.coded)
        if not found.scale:
            return Draft(found, lambda *area: np.zeros(windows.shape_of(area)))
        progress, whole = self.step(0.25), found
        if self._is_masked:
            whole = survey(found.image, found.shape, None, progress.part(0, 0))
        sees = _Sight(whole)
        others = [draft for draft in others if sees(draft.survey)]
        plan = learn(whole, self.lattice, others, {}, ROUGH, progress.part(0, 0))

        def blocks() -> Iterator[tuple[Area, Floats, Floats]]:
            for area, (places, mean, std) in krige(whole, self.lattice, plan, None, progress):
                values, spread = whole.coded(*area), np.zeros(windows.shape_of(area))
                values.flat[places], spread.flat[places] = mean, std
                yield area, values, spread

        images: tuple[Image, Image] = self._store.keep(blocks())
        return Draft(found, *images, plan.unexplained)


class _Sight:
    """Tells whether another image varies, and saw any of this one's gaps."""

    def __init__(self, found: Survey) -> None:
        self._gaps = windows.Scatter(found.gaps)

    def __call__(self, other: Survey) -> bool:
        return bool(other.scale) and (
            other.is_complete or not np.isnan(self._gaps.read(other.image)).all()
        )
