"""Finds the numbers that stand for no data, such as -9999, where nothing declares them.

This is the one judge for tables, rasters, arrays and the y of a fit.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Mask

#: No quantity that people survey is as large as this, and the codes for floats are all larger.
_HUGE = 1e19
#: A measurement is hardly ever exactly one of these. The first is that of well logs.
_CODE = re.compile(
    r"-999\.25|-9\.99+|-?9{2,}\.9+|-?9{3,}[08]?|-99|-?(7{4,}|8{4,})|-[67]999|-?3276[678]|6553[45]"
    r"|-?214748[34]\d{3}|429496[67]\d{3}|-1e\+(09|1\d)|-10{5,}"
)
#: Measurements can be these, so they count only when they are far from all the others.
_ROUND = re.compile(
    r"-?9\.9+|-9|99|-?(777|888|998|77+\.7+|88+\.8+)|-1{4,}|25[45]|10{6,}|1e\+(09|1\d)"
)
_MOST_CODES, _LEAST_VALUES = 4, 5
#: A larger set of values is judged by about this many of them, and by its ends.
_SAMPLE = 100_000


@dataclass(frozen=True)
class Found:
    sure: list[float]
    #: A value that is repeated and stands out, but could be real.
    doubtful: float | None


def is_code(value: float) -> bool:
    return abs(value) >= _HUGE or _is(_CODE, value)


class Tally:
    """What the judge needs of values that come a part at a time."""

    def __init__(self, total: int) -> None:
        # It is odd, or it would see few of the columns of an image whose width is even.
        self._stride = 1 if total <= _SAMPLE else total // _SAMPLE | 1
        self._values: list[NDArray[Any]] = [np.empty(0)]
        self._counts: list[NDArray[Any]] = [np.empty(0)]

    def add(self, values: NDArray[Any]) -> None:
        """NaN is passed over. Those at either end that could be codes are all counted."""
        values = values.ravel()
        for end in (np.fmin, np.fmax) if self._stride > 1 else ():
            for _ in range(_MOST_CODES + 1):
                if not values.size or np.isnan(value := float(end.reduce(values))):
                    return
                count = np.count_nonzero(values == value) if _could_be(value) or value < 0 else 1
                self._keep(np.array([value]), count)
                if not _could_be(value):
                    break
                values = values[values != value]
        sample = values[:: min(self._stride, values.size // 1000 | 1)]
        self._keep(sample[~np.isnan(sample)], 1)

    def _keep(self, values: NDArray[Any], count: Any) -> None:
        self._values.append(values.astype(np.float64))
        self._counts.append(np.full(len(values), count))

    def found(self) -> Found:
        distinct, which = np.unique(np.concatenate(self._values), return_inverse=True)
        counts = np.bincount(which, np.concatenate(self._counts), len(distinct))
        return _judged(distinct, counts.astype(np.intp))


def find(values: NDArray[Any]) -> Found:
    tally = Tally(values.size)
    tally.add(values)
    return tally.found()


def among(y: Floats, others: Floats | None = None) -> Mask:
    """Which of y are surely codes, beside the rest and the `others`. Enough is left to fit."""
    every = y if others is None else np.concatenate([y, others])
    if len(every) and (_could_be(float(every.min())) or _could_be(float(every.max()))):
        sure = find(every).sure
        if len(rest := every[~np.isin(every, sure)]) >= _LEAST_VALUES and np.ptp(rest):
            return np.isin(y, sure)
    return np.zeros(len(y), dtype=bool)


def marked(values: NDArray[Any], markers: tuple[float, ...] | list[float]) -> Mask:
    """Rasters hold their marker in single precision, and a huge one is printed in many lengths."""
    found = np.zeros(values.shape, dtype=bool)
    for marker in markers:
        if abs(marker) > _HUGE:
            found |= np.abs(values / np.float64(marker) - 1) < 0.01
        else:
            found |= (values == marker) | (values == float(np.float32(marker)))
    return found


def _judged(distinct: Floats, counts: NDArray[np.intp]) -> Found:
    """Codes lie at the ends of the values, apart from the rest."""
    if not len(distinct) or (len(distinct) == 1 and not is_code(distinct[0])):
        return Found([], None)
    if len(distinct) == 1:
        return Found(distinct.tolist(), None)
    # The rest are what is left once all that could be a code has gone from both ends.
    first, last = 0, len(distinct)
    while first < min(_MOST_CODES, last - 1) and _could_be(distinct[first]):
        first += 1
    while last > max(len(distinct) - _MOST_CODES, first + 1) and _could_be(distinct[last - 1]):
        last -= 1
    rest, sure, doubtful = distinct[first:last], list[float](), None
    for ends in (range(first - 1, -1, -1), range(last, len(distinct))):
        for at in ends:
            verdict = _verdict(distinct[at], int(counts[at]), rest)
            if verdict == "sure":
                sure.append(float(distinct[at]))
            elif verdict == "doubtful":
                doubtful = float(distinct[at])
            else:
                rest = np.sort([*rest, distinct[at]])
    lowest = int(np.searchsorted(distinct, rest[0]))
    if doubtful is None and _is_a_floor(rest, counts[lowest]):
        doubtful = float(rest[0])
    if doubtful is None:
        kept = np.isin(distinct, sure, invert=True)
        doubtful = _spike(distinct[kept], counts[kept])
    return Found(sure, doubtful)


def beyond(values: Floats, low: float, high: float) -> list[float]:
    """The codes among the values that are far outside the range that a model was fitted to."""
    reach = 3 * (high - low)
    far = np.unique(values[(values < low - reach) | (values > high + reach)])
    is_vast = max(abs(low), abs(high)) > 1e-6 * _HUGE
    return [] if is_vast or len(far) > _MOST_CODES else [*filter(is_code, far.tolist())]


def _is(pattern: re.Pattern[str], value: float) -> bool:
    """In single precision, -99.99 is -99.98999786."""
    rounded = float(f"{value:.6g}")
    is_single = abs(value) < _HUGE and value == float(np.float32(rounded))
    return bool(pattern.fullmatch(f"{rounded if is_single else value:.10g}"))


def _could_be(value: float) -> bool:
    return is_code(value) or _is(_ROUND, value)


def _verdict(value: float, count: int, rest: Floats) -> str | None:
    low, high = rest[0], rest[-1]
    if abs(value) >= _HUGE:
        return "sure" if abs(value) > 1e6 * max(abs(low), abs(high)) else None
    gap, span, is_plain = max(low - value, value - high), high - low, is_code(value)
    if len(rest) < _LEAST_VALUES:
        return "sure" if is_plain and gap > 10 * max(span, abs(low), abs(high)) else None
    # How far the outer tenth of the rest reach on this side.
    tenth = len(rest) // 10 + 1
    tail = rest[tenth] - low if value < low else high - rest[-1 - tenth]
    wrong_sign = value < 0 <= low
    if _is_the_only_negative(value, count, rest):
        return "sure"
    if not is_plain:
        if count > 1 and gap > 2 * span:
            return "sure"
        is_far = count > 2 and gap > max(span / 2, 2 * tail)
        return "doubtful" if is_far or (wrong_sign and count > 1) else None
    if gap > span or (wrong_sign and gap > tail):
        return "sure"
    is_far = gap > tail / 2 and gap > 10 * span / len(rest)
    return "doubtful" if count > 1 and (is_far or wrong_sign) else None


def _spike(distinct: Floats, counts: NDArray[np.intp]) -> float | None:
    """A code among the values, such as -999 among depths, is far commoner than its neighbours."""
    for at in np.argsort(-counts, kind="stable")[:_MOST_CODES]:
        around = np.concatenate([counts[max(at - 10, 0) : at], counts[at + 1 : at + 11]])
        is_inside = 0 < at < len(distinct) - 1 and len(around) >= 10
        if is_inside and is_code(distinct[at]) and counts[at] > 4 * around.max():
            return float(distinct[at])
    return None


def _is_a_floor(rest: Floats, count: int) -> bool:
    """Whether the least value is a negative whole number, repeated far below all the others."""
    if len(rest) <= 2 * _LEAST_VALUES or count < 3 or rest[0] > -1 or rest[0] % 1:
        return False
    is_far = rest[1] - rest[0] > rest[-1] - rest[1]
    return bool(is_far or _is_the_only_negative(rest[0], count, rest[1:]))


def _is_the_only_negative(value: float, count: int, rest: Floats) -> bool:
    """Whether it is repeated, and further from the least of the rest than five of those span."""
    lowest = rest[: _LEAST_VALUES + 1]
    return bool(value < 0 <= rest[0] and count > 2 and rest[0] - value > np.ptp(lowest))
