"""Fills a scene block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.jobs import Progress
from .._base.types import Floats
from . import windows
from .between import Between
from .drafts import Draft
from .holes import Holes
from .kriging import Found, krige
from .learning import BRISK, THOROUGH, learn
from .reach import Reach
from .scene import Block, Scene
from .stack import Stack
from .survey import Survey, Wanted
from .windows import Area

#: Up to this many layers with gaps, each one's settings are compared in rehearsal.
_FEW_LAYERS = 8
#: A layer with fewer known cells than this is expected to lie between its neighbours in time.
_SPARSE = 400

#: Fits a regressor to some inputs and values. All but the first so many inputs are covariates.
Fit = Callable[[Floats, Floats, int], Any]


def fill_blocks(scene: Scene, progress: Progress, fit: Fit | None = None) -> Iterator[Block]:
    """Every cell once: layer by layer, and in each from left to right, then from top to bottom.

    With `fit`, each whole layer gets a regressor on y, x and the images that it borrows from.
    """
    wanted = wanted_in(scene)
    with closing(Stack(scene, wanted, progress)) as stack:
        for layer, survey in enumerate(stack.surveys):
            for area, (places, mean, std) in _layer(scene, stack, layer, wanted, fit):
                values = np.array(survey.image(*area), order="C")
                spread = values * 0
                np.abs(spread, out=spread)
                values.flat[places], spread.flat[places] = mean, std
                yield Block(layer, *area, values, spread)
            stack.leave(layer)
    progress.report(1)


def wanted_in(scene: Scene) -> Wanted | None:
    """Which gaps of a whole block are to be filled, if not all are."""
    if scene.holes_only:
        scene = replace(scene, wanted=Holes(scene))
    return scene.wanted if scene.max_distance is None else Reach(scene, scene.max_distance)


def _layer(
    scene: Scene, stack: Stack, layer: int, wanted: Wanted | None, fit: Fit | None
) -> Iterator[tuple[Area, Found]]:
    """The wanted gaps of each block, in the user's units."""
    survey = stack.surveys[layer]
    if survey.gap_count and stack.is_empty(layer) and (mix := stack.between(layer)):
        return _by_rule(survey, wanted, _from_other_dates(survey, mix), stack.step())
    if not (survey.gap_count and survey.scale):
        # The more cells agree, the less likely is one that differs.
        std = (abs(survey.mean) or 1) / max(survey.count, 1) ** 2
        return _by_rule(survey, wanted, lambda _, places: (survey.mean, std), stack.step())
    drafts = stack.lenders(layer)
    if fit is not None:
        return _by_rule(survey, wanted, _fitted(fit, scene, survey, drafts), stack.step())

    guess = {}
    if survey.count < _SPARSE and (mix := stack.between(layer)):
        for draft, weight in zip(mix.drafts, mix.weights, strict=True):
            guess[draft] = weight * draft.survey.scale / survey.scale
    is_few = sum(each.gap_count > 0 for each in stack.surveys) <= _FEW_LAYERS
    progress = stack.step()
    effort = THOROUGH if is_few else BRISK
    plan = learn(survey, stack.lattice, drafts, guess, effort, progress.part(0, 0.03))
    return (
        (area, (places, survey.mean + survey.scale * mean, survey.scale * std))
        for area, (places, mean, std) in krige(
            survey, stack.lattice, plan, wanted, progress.part(0.03, 1)
        )
    )


#: Gives the mean and the standard deviation at some places in a block.
_Rule = Callable[[Area, Any], tuple[Any, Any]]


def _by_rule(
    survey: Survey, wanted: Wanted | None, rule: _Rule, progress: Progress
) -> Iterator[tuple[Area, Found]]:
    areas = windows.blocks(survey.shape)
    for done, area in enumerate(areas):
        places = np.zeros(0, np.intp)
        if survey.gap_count:
            gaps = np.isnan(survey.image(*area))
            places = np.flatnonzero(gaps & wanted(*area) if wanted else gaps)
        mean, std = rule(area, places) if len(places) else (np.zeros(0), np.zeros(0))
        progress.report((done + 1) / len(areas))
        yield area, (places, mean, std)


def _from_other_dates(survey: Survey, mix: Between) -> _Rule:
    """The few known cells, if there are any, tell only of the level."""
    known = windows.Scatter(survey.known)
    shift = np.sum(known.read(survey.image) - known.read(mix.mean)) / (len(survey.known) + 1)
    return lambda area, places: (
        mix.mean(*area).flat[places] + shift,
        mix.spread(area).flat[places],
    )


def _fitted(fit: Fit, scene: Scene, survey: Survey, drafts: Sequence[Draft]) -> _Rule:
    def inputs(area: Area, places: Any) -> Floats:
        rows, columns = windows.cells_at(places, area).T
        others = [d.survey.mean + d.survey.scale * d.values(*area).flat[places] for d in drafts]
        return np.column_stack([scene.y[rows], scene.x[columns], *others])

    whole = windows.whole(scene.shape)
    values = survey.image(*whole)
    known = np.flatnonzero(~np.isnan(values))
    model = fit(inputs(whole, known), values.flat[known].astype(np.float64), 2)
    return lambda area, places: model.predict(inputs(area, places), return_std=True)
