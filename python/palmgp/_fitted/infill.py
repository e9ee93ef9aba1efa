"""Keeps each ensemble's plate, which is drawn when it is first needed and is never stored."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from .. import _core
from .._base.settings import Blend
from .._base.types import Globe

#: The latest, and its power. The many records that a fit makes of one ensemble all share it.
_DRAWN: WeakKeyDictionary[_core.Ensemble, tuple[float, _core.Infill]] = WeakKeyDictionary()


def infill(
    ensemble: _core.Ensemble,
    blend: Blend,
    globe: Globe | None,
    stiffness: float | None,
    job: _core.Job,
) -> _core.Infill:
    """With no `stiffness`, one is chosen."""
    power, drawn = _DRAWN.get(ensemble, (None, None))
    if drawn is None or (power, drawn.stiffness) != (blend.power, stiffness):
        drawn = ensemble.infill(job, blend, globe, stiffness)
        _DRAWN[ensemble] = blend.power, drawn
    return drawn
