"""The ways in which one number or one date is written. Choosing among them takes a whole column."""

import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

from compdsl.tables.cells import folded, is_missing

_SPACES = " \xa0\u202f\u2009'’"


def _number(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+"
    if group == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # The Indian way: 12,34,567.
    return re.compile(rf"[-+−–]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?(?:\s?%)?")


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(mark + "−–", ".--", group + _SPACES + "%") for mark, group in ((".", ","), (",", "."))
}

_MONTH_NAMES = (
    "january januari",
    "february februari pebruari peb",
    "march maret",
    "april",
    "may mei",
    "june juni",
    "july juli",
    "august agustus agt ags agst",
    "september sept",
    "october oktober",
    "november nopember",
    "december desember",
)
MONTHS = {
    short: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split() for short in (name, name[:3])
}
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|senin|selasa|rabu|kamis|jum'?at|sabtu|minggu)[.,]? ")
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(?:z|utc|gmt|wib|wita|wit)? ?(?:[-+]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_MONTH = re.compile(r"((?:1[6-9]|20)\d\d)[-/m](0[1-9]|1[0-2])")
_ANY_ORDER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")
_NAMED_MONTH = [
    re.compile(pattern.replace("_", "[-/., ]").replace("DAY", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"))
    for pattern in (
        r"DAY_*(?P<month>[a-z]+)_*(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]+)_*DAY_+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})_*(?P<month>[a-z]+)(?:_*DAY)?",
        r"(?P<month>[a-z]+)_*(?P<year>\d{4})",
    )
]
_STAND_IN = re.compile(r"=[^=]|#[A-Z/0]+[!?]$|#{3,}$|[-+]inf$|-Inf$|-?Infinity$")
_LONGEST_DATE = 60
_LAST_SHORT_YEAR = 68


class WrittenDate(NamedTuple):
    """`readings` has (year, month, day) for each order that the text allows, or for "" if it shows its own order."""

    readings: dict[str, tuple[int, int, int]]
    clock: timedelta

    def read(self, order: str) -> datetime | None:
        parts = self.readings.get("") or self.readings.get(order)
        try:
            return datetime(*parts) + self.clock if parts else None
        except (ValueError, OverflowError):
            return None


def is_number(cell: str) -> bool:
    return cell.isdecimal() or bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_date(cell: str) -> bool:
    return not is_number(cell) and written_date(cell) is not None


def is_value(cell: str) -> bool:
    """A number, a date, or what stands in for one: a formula, or the result of one that failed."""
    return bool(cell) and (is_number(cell) or written_date(cell) is not None or _STAND_IN.match(cell) is not None)


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def is_slip(cell: str) -> bool:
    """Text that is more likely a spoilt number than a name: `12a`, `<5`, `about 7`, `inf`."""
    return re.fullmatch(r"(?i)(?:\W{1,2}|(?:about|approx|ca|c)\.? )?[\d.,]+ ?\S?|inf", cell) is not None


def lacks_year(cell: str) -> bool:
    """Such as `5-Sep` or `Oct-14`."""
    match = re.fullmatch(r"\d\d?[-/ .]+([a-z]+)\.?|([a-z]+)[-/ .]+\d\d?", cell.lower())
    return match is not None and (match[1] or match[2]) in MONTHS


def to_float(cell: str, mark: str) -> float:
    plain = cell.translate(_TO_PYTHON[mark]).lower()
    if not cell.endswith("%"):
        return float(plain)
    # Moving the exponent keeps 1.1% the same float as 0.011, which dividing does not.
    return float(plain) / 100 if "e" in plain else float(plain.strip() + "e-2")


def written_date(cell: str) -> WrittenDate | None:
    """A time zone is dropped: the date and the clock count as written."""
    if not 6 <= len(cell) <= _LONGEST_DATE:
        return None
    text = _WEEKDAY.sub("", " ".join(folded(cell).split()))
    clock = timedelta()
    if match := _CLOCK.search(text):
        hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
        if hour > 24 or minute > 59:
            return None
        if match[4]:
            hour = hour % 12 + (12 if match[4] == "pm" else 0)
        text, clock = text[: match.start()], timedelta(hours=hour, minutes=minute, seconds=second)
    readings = _readings(text)
    return WrittenDate(readings, clock) if readings else None


def _readings(text: str) -> dict[str, tuple[int, int, int]]:
    if match := _YEAR_FIRST.fullmatch(text):
        return {"": (int(match[1]), int(match[3]), int(match[4]))}
    if match := _ANY_ORDER.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), _year(match[4])
        readings = {"dmy": (year, second, first), "mdy": (year, first, second)}
        if len(match[1]) == len(match[4]):
            readings["ymd"] = (_year(match[1]), second, int(match[4]))
        return readings
    if match := _YEAR_MONTH.fullmatch(text):
        return {"": (int(match[1]), int(match[2]), 1)}
    if match := _WEEK.fullmatch(text):
        try:
            monday = date.fromisocalendar(int(match[1]), int(match[2]), 1)
        except ValueError:
            return {}
        return {"": (monday.year, monday.month, monday.day)}
    for pattern in _NAMED_MONTH:
        if (match := pattern.fullmatch(text)) and match["month"] in MONTHS:
            return {"": (_year(match["year"]), MONTHS[match["month"]], int(match.groupdict().get("day") or 1))}
    return {}


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year <= _LAST_SHORT_YEAR else 1900)
