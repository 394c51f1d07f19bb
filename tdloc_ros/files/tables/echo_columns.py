"""Where the echoes lie in a table's rows: one in each, an array of them, or a column for each beacon or topic."""

import logging
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from tdloc_ros.files.tables.cells import CellReader, is_missing, is_number, is_stamp
from tdloc_ros.files.tables.header import Column, Header, Name, Place
from tdloc_ros.files.tables.stamp_column import STAMP
from tdloc_ros.files.tables.table import Table
from tdloc_ros.files.tables.units import METRES, ONE, SECONDS, SQUARE_METRES, SQUARE_SECONDS
from tdloc_ros.model.beacons import spell_id
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_IDS = (
    "beacon_id anchor anchor_id transponder responder id address_beacon address mac_address mac node_id .id .beacon_id"
)
BEACON = Column("beacon", aliases=f"{_IDS} header.frame_id", kind="text", blank="")
_NAMED_BEACON = BEACON._replace(aliases=_IDS)
DELAY = Column("delay", SECONDS, "time_delay round_trip round_trip_time rtt twtt .delay", blank=math.nan)
RANGE = Column("range", METRES, "distance dist dis slant_range distancefromtag .range .distance", blank=math.nan)
_SPREADS = r"var|sigma|std|dev\b|uncert|accura|err"

_LONGEST_USUAL_DELAY = 0.5  # s, or 86 m in air; and beacons are seldom as near as 0.5 m
_ELEMENT = re.compile(r"\[\d+\]|\d+")
_MEASURE = r"(ranges?|distances?|dists?|dis_arr|dis|delays?)"
_LABELLED = re.compile(rf"(?i)(?:.*[./])?{_MEASURE}(?:[ _]to)?(?:[ _.\[-]+|(?=\d))(.+?)\]?|(.+?)[ _./-]{_MEASURE}")
_NOT_A_BEACON = re.compile(
    r"(pos(ition)?[ _.]?|[vawq])?[xyz]|height|yaw.*|roll|pitch|(header\.)?seq|index|count|.*(rssi|temp|time|stamp).*"
    r"|unnamed.*|status|quality|battery|m(in|ax)_range|reference|difference|arrival|tag"
)


class Slot(NamedTuple):
    """One echo's cells."""

    beacon: Place | str | None  # where its id is, or the id that the header gives; None for an echo with no id
    value: Place
    variance: Place | None = None
    sigma: Place | None = None


def spreads(measure: Column) -> tuple[Column, Column]:
    """The columns of a delay's or a range's variance and standard deviation."""
    squared, of = SQUARE_METRES if measure is RANGE else SQUARE_SECONDS, measure.name
    return (
        Column("variance", squared, f"var {of}_variance {of}_var", required=False, blank=0.0, akin=_SPREADS),
        Column("sigma", measure.units, f"std stddev {of}_sigma {of}_std", required=False, blank=0.0),
    )


def has_echoes(header: Header, row: Sequence[str]) -> bool:
    """Whether a header with no `delay` column heads echoes in some other form, judging by a row below it."""
    if not (stamps := header.matches(STAMP)):
        return False
    if _arrays(header) or _topics(header) or (header.matches(BEACON) and header.matches(RANGE)):
        return True
    stamp = stamps[0][0][0]
    if any(map(header.matches, (_NAMED_BEACON, DELAY, RANGE))) or len(row) != len(header.cells):
        return False
    return is_stamp(row[stamp.index]) and sum(name != stamp for name in _possible_beacons(header, row)) > 1


def has_echoes_without_ids(header: Header, others: Sequence[Column]) -> bool:
    """Whether it has delays or ranges, and only such `others` besides. An unknown column might be the beacon's."""
    measure = DELAY if header.matches(DELAY) else RANGE
    if not (header.matches(STAMP) and header.matches(measure)):
        return False
    columns = (STAMP, measure, *spreads(measure), *others)
    known = {name.index for column in columns for cells in header.matches(column) for name, _ in cells}
    return all(name.index in known for name in header.unclaimed())


def frame_is_the_id(header: Header) -> bool:
    """A sensor_msgs/Range has no id but its frame. In any other message the frame is the transducer's."""
    return not (header.matches(_NAMED_BEACON) or _arrays(header)) and any(map(header.matches, (DELAY, RANGE)))


def claim_echoes(table: Table) -> tuple[Column, list[Slot]]:
    """Whether the table holds `DELAY` or `RANGE`, and the cells of each echo in a row."""
    header = table.header
    if arrays := _arrays(header):
        measure = DELAY if header.matches(DELAY, arrays[0]) else RANGE
        places = [[header.claim(each, names) for each in (BEACON, measure, *spreads(measure))] for names in arrays]
        return measure, [Slot(beacon, value, *rest) for beacon, value, *rest in places if beacon and value]
    measure = DELAY if header.matches(DELAY) else RANGE
    if topics := _topics(header):
        return measure, [Slot(beacon, header.place(measure, name)) for beacon, name in topics.items()]
    if value := header.claim(measure):
        beacon = header.claim(BEACON)
        for name, _ in (header.matches(RANGE) or [[]])[0] if measure is DELAY else ():
            _log.warning("%s: ignoring the column %r, as there are delays", header.where, name.text)
        variance, sigma = spreads(measure)
        of_sigma = header.claim(sigma)
        return measure, [Slot(beacon, value, header.claim(variance) if of_sigma else table.claim(variance), of_sigma)]
    return _claim_beacon_columns(header, table.first_row)


def _arrays(header: Header) -> list[list[Name]]:
    """The names of each element that has an id and a value, as in `delays0.beacon_id` or `id1,range1`, unnumbered."""
    elements: dict[str, list[Name]] = defaultdict(list)
    for name in header.unclaimed():
        if numbers := list(_ELEMENT.finditer(name.stem)):
            before, after = name.stem[: numbers[-1].start()], name.stem[numbers[-1].end() :]
            stem = after[1:] if after.startswith(".") else before + after
            elements[numbers[-1][0]].append(name._replace(stem=stem))
    return [
        names
        for names in elements.values()
        if len(names) > 1
        and header.matches(BEACON, names)
        and any(header.matches(each, names) for each in (DELAY, RANGE))
    ]


def _topics(header: Header) -> dict[str, Name]:
    """The columns of a topic for each beacon, as in `/uwb/b1/range`, by the part of their names that differs."""
    best, *_ = header.matches(DELAY) or header.matches(RANGE) or [[]]
    names = [name for name, _ in best if name.text.startswith("/")]
    for parts in zip(*(name.text.split("/") for name in names), strict=False):
        if len(set(parts)) == len(names) > 1:
            ids = (_beacon_in(Name.of(0, part))[0] for part in parts)
            return dict(zip(map(spell_id, ids), names, strict=True))
    return {}


def _possible_beacons(header: Header, row: Sequence[str]) -> list[Name]:
    words = {index for index, cell in enumerate(row) if not (is_number(cell) or is_missing(cell))}
    names = (name for name in header.unclaimed() if not _NOT_A_BEACON.fullmatch(name.stem))
    return [name for name in names if name.index not in words or _beacon_in(name)[2]]


def _claim_beacon_columns(header: Header, row: Sequence[str]) -> tuple[Column, list[Slot]]:
    """If some names say what they measure, by a word or a unit, then only those are beacons."""
    columns = [(name, *_beacon_in(name)) for name in _possible_beacons(header, row)]
    for measure in (DELAY, RANGE):
        if chosen := [column for column in columns if column[3] is measure]:
            break
    else:
        cells = [row[name.index] for name, *_ in columns if name.index < len(row)]
        values = [CellReader().number(cell, ONE) or 0 for cell in cells]
        short = statistics.median([value for value in values if value > 0] or [math.inf]) < _LONGEST_USUAL_DELAY
        measure, chosen = DELAY if short else RANGE, columns
        words = "%s: the columns name no unit, so by their size they are read as %s; say which, as in `b1 (m)`"
        _log.warning(words, header.where, "delays in seconds" if short else "ranges in metres")
    slots: dict[str, Slot] = {}
    for name, beacon, suffix, _ in chosen:
        if beacon in slots:
            raise InputError(f"{header.where}: the header has the beacon {beacon!r} twice")
        slots[beacon] = Slot(spell_id(beacon), header.place(measure, name, suffix))
    if left := header.unclaimed():
        names = ", ".join(repr(name.text) for name in left[:12]) + (" and more" if left[12:] else "")
        _log.warning("%s: ignoring the columns %s, which are not taken for beacons", header.where, names)
        header.claimed.update(name.index for name in left)
    return measure, list(slots.values())


def _beacon_in(name: Name) -> tuple[str, str, Column | None]:
    """The id in a name such as `b1 (m)`, `b1_mm` or `range_b1`, the unit at its end, and what it says it measures."""
    text = name.text.removeprefix("field.")
    if name.unit and text.endswith((")", "]", "）")):
        text = text[: max(map(text.rfind, "([（"))].strip()
    start, _, suffix = text.rpartition("_")
    suffix = suffix.casefold() if suffix.islower() and start else ""  # `B_S` is more likely south than seconds
    text, suffix = (start, suffix) if suffix in METRES or suffix in SECONDS else (text, "")
    word = ""
    if labelled := _LABELLED.fullmatch(text):
        word, text = (labelled[1] or labelled[4]).casefold(), labelled[2] or labelled[3]
    unit = suffix or name.unit
    if word:
        return text, suffix, DELAY if word.startswith("delay") else RANGE
    return text, suffix, DELAY if unit in SECONDS else RANGE if unit in METRES else None
