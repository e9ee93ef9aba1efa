"""Tells coordinates by the names of their columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._base.types import Floats

# The words for east and for north, the surest first.
_SPELLINGS = (
    ("eastings?|rechtswert|ostwert|rw", "northings?|hochwert|nordwert|hw"),
    (
        "longitudes?|longitud|longitudine|[dx]?long?s?|lng|laenge|lange|langengrad|долгота|[经經]度",
        "latitudes?|latitud|latitudine|latt|[dxy]?lats?|breite|breitengrad|широта|[纬緯]度",
    ),
    ("east|este|ost", "north|norte|nord"),
    ("x", "y"),
    ("e", "n"),
)
_DEGREES, _LETTERS, _INITIALS = 1, 3, 4
# What may stand beside a short word. With anything else, `x_speed` would be a coordinate.
_FILLER = (
    "loc|location|locations|coord|coords|coordinate|coordinates|coor|coo|co|ord|koord|koordinate"
    "|coordenada|pos|position|point|centroid|center|centre|geometry|geom|wkt|map|grid|proj|local"
    "|site|station|sample|gps|utm|wgs|nad|etrs|gda|mga|osgb|bng|rd|lv|ch|gk|lambert|zone|in"
    "|geo|epsg|albers|laea|lcc|itm|nztm|sweref|twd|sp|stateplane|collar|mid|pt|c|gkod"
    "|m|km|ft|feet|meters?|metres?|dd|dec|decimal|deg|degrees?|va|measure"
)


@dataclass(frozen=True)
class Pair:
    east: int
    north: int
    #: Whether the names say longitude and latitude.
    degrees: bool


def words(name: str) -> list[str]:
    """The words of a name, in lower case, without accents or the units in its brackets."""
    name = re.sub(r"(?<=.)[(\[].*", "", unicodedata.normalize("NFKD", name))
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", re.sub("[\u0300-\u036f]", "", name))
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def pairs(names: Mapping[int, str]) -> list[Pair]:
    """The columns whose names differ only as east does from north, the surest pair first."""
    found: list[Pair] = []
    for family, spellings in enumerate(_SPELLINGS):
        east, north = (
            {
                rest: column
                for column, name in reversed(list(names.items()))
                if (rest := _rest(name, spelling, family)) is not None
            }
            for spelling in spellings
        )
        shared = sorted(east.keys() & north.keys(), key=lambda rest: (len(rest), east[rest]))
        found += [Pair(east[rest], north[rest], family == _DEGREES) for rest in shared]
    # R's sp package names them so.
    by_name = {name.lower(): column for column, name in names.items()}
    if {"coords.x1", "coords.x2"} <= by_name.keys():
        found.append(Pair(by_name["coords.x1"], by_name["coords.x2"], False))
    return found


def degrees_of(name: str) -> int | None:
    """0 if the name says longitude, and 1 if it says latitude."""
    found = (_rest(name, spelling, _DEGREES) is not None for spelling in _SPELLINGS[_DEGREES])
    return next((axis for axis, is_found in enumerate(found) if is_found), None)


def is_third(name: str, east: str) -> bool:
    """Whether a name is to z as `east` is to x."""
    rest = _rest(east, "x", _LETTERS)
    return rest is not None and rest == _rest(name, "z", _LETTERS)


def in_degrees(east: Floats, north: Floats) -> bool:
    """Whether these can be longitudes and latitudes."""
    return not ((np.abs(east) > 360).any() or (np.abs(north) > 90).any())


def _rest(name: str, spelling: str, family: int) -> tuple[str, ...] | None:
    """The other words of a name that has this axis among them."""
    parts = words(name)
    if family <= _DEGREES:
        parts = [part for part in parts if not re.fullmatch("[xyenws]|east|north|west|south", part)]
    for position, part in enumerate(parts):
        if match := re.fullmatch(f"((?:{_FILLER})?)(?:{spelling})((?:{_FILLER})?)", part):
            rest = (*parts[:position], *filter(None, match.groups()), *parts[position + 1 :])
            if family <= _DEGREES:
                return rest
            # A system's number may have a letter beside it, as in L93 and UTM32N.
            named = re.sub(r"(?:\b[a-z] )?\d+(?: [ns]\b)?", "", " ".join(rest)).split()
            if family == _INITIALS and not named and not name.isupper():
                return None
            # x1 and y1 are a simulator's, but the digits in x_wgs84 and x_3857 name a system.
            is_system = named or not rest or len("".join(rest)) > 2
            if all(re.fullmatch(_FILLER, word) for word in named) and is_system:
                return rest
    return None
