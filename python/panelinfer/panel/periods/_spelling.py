"""The ways one period is written: 1993Q1, Jan 2013, 15/01/2013, 2013-01-15T09:30+01:00."""

import functools
import re
import unicodedata
from datetime import UTC, datetime, time, timedelta, timezone
from typing import NamedTuple

DATE_ORDERS = ("dmy", "mdy", "ymd")


class Moment(NamedTuple):
    """A stretch of the calendar."""

    start: datetime
    span: str  # Y, Q, M, W or D as in pandas, or T for an instant
    short_year: bool = False  # written with two digits, and held as 20yy until a century is chosen


# English, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTH_BY_PREFIX = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}

_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<month>[a-z]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_GAP = r"[-/.:_, ]{0,2}"
_FORMS = (
    ("Y", _YEAR),
    ("Q", rf"{_YEAR}{_GAP}[qt]0?(?P<quarter>[1-4])"),
    ("Q", rf"[qt](?P<quarter>[1-4]){_GAP}'?{_ANY_YEAR}"),
    ("Q", rf"(?P<quarter>[1-4])[qt]{_GAP}'?{_ANY_YEAR}"),
    ("M", rf"{_YEAR}(?:[-/]|{_GAP}m)(?P<month>\d\d?)"),
    ("M", rf"{_YEAR}[._: ]?(?P<month>\d\d)"),
    ("M", rf"(?P<month>\d\d?)[-/.]{_YEAR}"),
    ("M", rf"{_NAME}{_GAP}{_YEAR}"),
    ("M", rf"{_YEAR}{_GAP}{_NAME}"),
    # Not "Jan 13", which is as likely a day without its year.
    ("M", rf"{_NAME}(?:-| ?')?(?P<year>\d\d)"),
    ("W", rf"{_YEAR}{_GAP}w(?P<week>\d\d?)"),
    ("D", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"),
    ("D", rf"{_YEAR}[-/._] ?(?P<month>\d\d?)[-/._] ?{_DAY}"),
    ("D", rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}"),
    ("D", rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}"),
    ("D", rf"{_NAME}{_GAP}{_DAY}[-/, ]{{1,2}}{_ANY_YEAR}"),
)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d(?::\d\d[\d:.]*)?(?:Z|[-+]\d\d:?\d\d)?)?"
_THREE_NUMBERS = r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_CLOCK = (
    r"(.*\d)(?:t|,? )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?"
)
# Provisional, revised, estimated and the like, and the World Bank's [YR2021].
_STATUS = r"(?:[pref]{1,2}|(?:prov|prel|rev|est|proj|forecast|final)[a-z]*\.?)"
_MARKED = re.compile(
    rf"(.*\d) ?(?:[(\[](?:{_STATUS}|yr\d{{4}})[)\]]|{_STATUS}|[*†‡]+)", re.IGNORECASE
)


def unmarked(text: str) -> str:
    """A period without the mark that statistical offices add to it: 2021 for '2021 (P)'."""
    match = _MARKED.fullmatch(text) if len(text) <= 64 else None
    return match[1] if match and readings(match[1]) else text


def stata_week(year: int, week: int) -> datetime:
    """The first day of one of Stata's 52 weeks, which are counted from 1 January."""
    return datetime(year, 1, 1) + timedelta(weeks=week - 1)


@functools.lru_cache(maxsize=64)
def readings(text: str) -> dict[str, Moment]:
    """What `text` means under each date order that can read it. Empty if it is no period."""
    try:
        if re.fullmatch(_ISO, text):
            moment = Moment(datetime.fromisoformat(text), "D" if len(text) == 10 else "T")
            return dict.fromkeys(DATE_ORDERS, moment)
        if len(text) > 64:
            return {}
        text = re.sub(_WEEKDAY, "", _plain(text))
        if (match := re.fullmatch(_CLOCK, text)) is None:
            return _dates(text)
        clock = _clock(match)
    except ValueError:
        return {}
    return {
        order: Moment(datetime.combine(day.start, clock), "T", day.short_year)
        for order, day in _dates(match[1]).items()
        if day.span == "D"
    }


def by_format(text: str, pattern: str) -> Moment | None:
    """`text` read by a strptime pattern, whose finest field sets the span."""
    if re.fullmatch("(%[dmyY])+", pattern):
        # A date stored as a number has lost its leading zero: 1022013 is 01022013.
        text = text.zfill(len(pattern) + 2 * pattern.count("Y"))
    try:
        start = datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None
    spans = (("T", "HIMScX"), ("D", "djxuwaA"), ("M", "mbB"))
    span = next((span for span, codes in spans if re.search(f"%[{codes}]", pattern)), "Y")
    return Moment(start, span, "%y" in pattern)


def with_centuries(moments: list[Moment]) -> list[Moment]:
    """Give two-digit years the centuries that keep them together, ending in 1950 to 2049."""
    years = sorted({moment.start.year % 100 for moment in moments if moment.short_year})
    if not years:
        return moments
    following = [*years[1:], years[0] + 100]
    _, last = max((after - year, year) for year, after in zip(years, following, strict=True))
    final = last + (2000 if last < 50 else 1900)
    return [
        Moment(start.replace(year=final - (last - start.year) % 100) if short else start, span)
        for start, span, short in moments
    ]


def numbered(text: str) -> tuple[str, tuple[int, ...]] | None:
    """The pattern and numbers of a label that its numbers order: 'wave 10', 'FY2013', '2013H1'."""
    text = _plain(text)
    parts = re.findall(r"\d+", text)
    pattern = re.sub(r"\d+", "#", text)
    if not parts or len(text) > 64 or (len(parts) > 1 and len(parts[0]) != 4):
        return None
    # Three numbers and no word are a date that does not exist; "t-1" may be negative.
    if len(parts) > 2 or (len(parts) == 1 and not re.search("[a-z]", pattern)):
        return None
    return pattern, tuple(map(int, parts))


def _plain(text: str) -> str:
    """Lower case, without accents, with one kind of dash and single spaces."""
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKD", text))
        text = "".join(char for char in text if not unicodedata.combining(char))
    return " ".join(text.lower().split())


def _dates(text: str) -> dict[str, Moment]:
    for span, form in _FORMS:
        if (match := re.fullmatch(form, text)) and (moment := _moment(span, match.groupdict())):
            return dict.fromkeys(DATE_ORDERS, moment)
    if (match := re.fullmatch(_THREE_NUMBERS, text)) is None:
        return {}
    found = {}
    for order in DATE_ORDERS:
        parts = dict(zip(order, match.groups(), strict=True))
        fields = {"year": parts["y"], "month": parts["m"], "day": parts["d"]}
        if len(parts["y"]) > 1 and (moment := _moment("D", fields)):
            found[order] = moment
    return found


def _moment(span: str, fields: dict[str, str]) -> Moment | None:
    short = len(fields["year"]) == 2
    year = int(fields["year"]) + 2000 * short
    name = fields.get("month", "1")
    month = int(name) if name.isdigit() else _MONTH_BY_PREFIX.get(name, 0)
    if span == "Q":
        month = 3 * int(fields["quarter"]) - 2
    try:
        if span == "W":
            return Moment(datetime.fromisocalendar(year, int(fields["week"]), 1), span)
        return Moment(datetime(year, month, int(fields.get("day", 1))), span, short)
    except ValueError:
        return None


def _clock(match: re.Match[str]) -> time:
    _, hour, minute, second, fraction, half, utc, sign, zone_hours, zone_minutes = match.groups()
    hours = int(hour)
    if half:
        if not 1 <= hours <= 12:
            raise ValueError(hour)
        hours = hours % 12 + 12 * (half == "p")
    zone = UTC if utc else None
    if sign:
        offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
        zone = timezone(offset if sign == "+" else -offset)
    return time(hours, int(minute), int(second or 0), int(f"{fraction or '':0<6.6}"), zone)
