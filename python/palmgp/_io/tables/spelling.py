"""How numbers, dates and gaps are spelled in cells."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ..._base.types import Floats, Mask

GAPS = frozenset(
    {"", "-", "--", "—", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null"}
    | {"none", "missing", "#n/a", "#nv", "\\n", "*"}
)


#: Fortran may write a D.
_EXPONENT = "(?:(?:[eE][+-]?|d[+-])[0-9]+)?"


def _number(mark: str, group: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+"
    return rf"[+-]?(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"


#: A whole cell that is a number, for each decimal mark.
NUMBER = {".": _number(".", ","), ",": _number(",", ".")}

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY, _YEAR = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?", "(?P<year>[0-9]{4}|[0-9]{2})"
_REST = r"(?:(?:,? +(?:at )?|[t_:])(?P<rest>.*))?"
#: The ways to write a date. With a "first" and a "second", either may be the day.
DATE_FORMS = (
    rf"(?P<year>[0-9]{{4}})[-/.](?P<month>[0-9]{{1,2}}|{_MONTH})[-/.]{_DAY}{_REST}",
    rf"{_WEEKDAY}(?P<first>[0-9]{{1,2}})[-/.] ?(?P<second>[0-9]{{1,2}})[-/.] ?{_YEAR}{_REST}",
    rf"{_WEEKDAY}{_DAY}[-./ ]*(?P<month>{_MONTH})[-./, ]*{_YEAR}{_REST}",
    rf"{_WEEKDAY}(?P<month>{_MONTH}) +{_DAY} (?P<rest>[0-9]{{2}}:.*) (?P<year>[0-9]{{4}})",
    rf"{_WEEKDAY}(?P<month>{_MONTH})[-./ ]+{_DAY}[-./, ]+{_YEAR}{_REST}",
    rf"(?P<month>{_MONTH})[-./, ]+(?P<year>[0-9]{{4}})",
    rf"(?P<year>[0-9]{{4}})[-/ ](?P<month>{_MONTH})",
    r"(?P<year>(?:19|20)[0-9]{2})-(?P<doy>[0-3][0-9]{2})(?:t(?P<rest>.*))?",
    r"(?P<year>[0-9]{4})[-/m](?P<month>0[1-9]|1[0-2])",
    r"(?P<month>0?[1-9]|1[0-2])/(?P<year>[0-9]{4})",
    r"(?P<year>[0-9]{4})(?P<month>[0-9]{2})(?P<day>[0-9]{2})[ t_](?P<rest>[0-9]{1,2}:?[0-9]{2}.*)",
)
DATE = "|".join(re.sub(r"\?P<\w+>", "?:", form) for form in DATE_FORMS)
CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[ap]\.?m\.?)?"
#: Degrees, perhaps minutes and seconds, and a point of the compass.
ANGLE = (
    r"(?P<before>[-+nsew]?) ?(?P<degrees>[0-9]{1,3}(?:[.,][0-9]+)?)"
    r"(?:(?: ?[°º] ?|[ d:])(?:(?P<minutes>[0-5]?[0-9](?:[.,][0-9]+)?)"
    r"(?:(?:['′’] ?|[ :])(?:(?P<seconds>[0-5]?[0-9](?:[.,][0-9]+)?)(?:[\"″”]|'')?)?)?)?)?"
    r" ?(?P<after>[nsew]?)"
)
BLANKS = " \t\r\n\u00a0"

_SHAPE = r"(?:srid=[0-9]+; ?)?(?:multi)?point ?z?m? ?\(.*\)"
_VALUE = re.compile("|".join([*NUMBER.values(), DATE, CLOCK, _SHAPE]))
_COMMENT = re.compile(r"\s*(?:#(?!n/a|nv)|%|//|!|/ )", re.IGNORECASE)


def is_value(cell: object) -> bool:
    """Whether a cell holds a number, a date, a time of day or a point."""
    return bool(_VALUE.fullmatch(folded(cell)))


def is_word(cell: object) -> bool:
    return cell is not None and folded(cell) not in GAPS and not is_value(cell)


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_comment(cell: object) -> bool:
    """Whether a line, or the first cell of a row, begins a remark."""
    return isinstance(cell, str) and bool(_COMMENT.match(cell))


def is_segment(cells: Sequence[str]) -> bool:
    """Survey software marks the start of each line or segment with such a row."""
    words = " ".join(cells).split()
    return len(words) < 4 and bool(re.fullmatch(r"(?i)>.*|(?:line|tie) \S+", " ".join(words)))


def tidy(name: object) -> str:
    """A name without stray spaces, quotes or invisible marks."""
    text = unicodedata.normalize("NFC", "" if name is None else str(name))
    return " ".join(re.sub("[\ufeff\u200b]", "", text).split()).strip('"')


def folded(name: object) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def plain(cells: pd.Series, gap_words: Sequence[str] = ()) -> pd.Series:
    """Cells as lower-case text with ordinary spaces and signs. Every kind of gap becomes ""."""
    text = cells.astype("string[pyarrow]").fillna("")
    if not raw(pa.array(text)).isascii():
        text = text.str.replace("[\u00a0\u2009\u202f]", " ", regex=True)
        text = text.str.replace("[\u2212\u2013]", "-", regex=True)
    text = text.str.strip(" \t\r\n\"'\ufeff\u200b").str.lower()
    words = [word.strip().lower() for word in gap_words]
    gaps = text.isin([*GAPS, *words])
    for word in words:
        if word.endswith("*") and word.strip("*"):
            gaps |= text.str.startswith(word[:-1])
    return text.mask(gaps, "")


def matches(text: pd.Series, pattern: str) -> Mask:
    return np.array(text.str.fullmatch(f"(?:{pattern})"), dtype=bool)


def filled(text: pd.Series) -> Mask:
    return np.array(text != "", dtype=bool)


def parts(text: pd.Series, pattern: str) -> tuple[Mask, dict[str, pa.Array]]:
    """Which cells match, and the named groups of those that do."""
    found = pc.extract_regex(joined(pa.array(text)), f"^(?:{pattern})$")
    good = found.drop_null()
    return np.array(found.is_valid()), {group.name: good.field(group.name) for group in good.type}


def numbers(digits: pa.Array, absent: float = 0) -> Floats:
    """The values of a group that holds a plain number, or nothing."""
    text = pc.if_else(pc.equal(digits, ""), str(absent), pc.replace_substring(digits, ",", "."))
    return np.array(text.cast(pa.float64()))


def joined(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def raw(text: pa.Array | pa.ChunkedArray) -> bytes:
    """The cells end to end, in UTF-8. Searching these is far quicker than searching each cell."""
    array = joined(text.cast(pa.large_string()))
    _, offsets, data = array.buffers()
    if not len(array) or data is None:
        return b""
    ends = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
    return bytes(data[int(ends[0]) : int(ends[-1])])
