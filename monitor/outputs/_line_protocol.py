"""Messages as InfluxDB's line protocol."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, groupby, product, repeat
from typing import Any, NamedTuple, TypeVar

from pydantic_core import to_json

from monitor.counting.cells import CLASSES
from monitor.message import Message

LONGEST_TEXT = 4000  # InfluxDB allows 64 kB

Key = TypeVar("Key")
Columns = Mapping[str, Sequence[Any]]
Texts = str | Sequence[str]
"""A part of each line: the same for them all, or one for each."""

_CELLS = list(product(range(CLASSES), repeat=2))
_CLASS_NAMES = [f"{number:02}" for number in range(CLASSES)]
_UNPRINTABLE = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff"


class _Points(NamedTuple):
    """Of one measurement, and with the same fields. A column of one entry stands for them all."""

    measurement: str
    tags: Columns
    fields: Columns


def lines(monitor: str, message: Message) -> list[str]:
    """They are written a field at a time, which for a thousand is many times as fast."""
    return list(chain.from_iterable(_lines_of(monitor, message, points) for points in _points(message)))


def _lines_of(monitor: str, message: Message, points: _Points) -> list[str]:
    tags, fields = {**points.tags, "monitor": [monitor]}, points.fields
    count = max(map(len, [*tags.values(), *fields.values()]))
    series = _joined([points.measurement, *(_tags(key, tags[key]) for key in sorted(tags)), " "], count)
    parts = [part for key in fields if key not in tags and key != "time" for part in _fields(key, fields[key])]
    ends: Iterable[str] = repeat(f" {message.time_ns}")
    if message.kind == "statistics":
        ends = (f" {int(start) * 10**9}" for start in fields["start"])
    rows = zip(series, _joined(parts, count), ends, strict=False)
    return [f"{name}{field_set[1:]}{end}" for name, field_set, end in rows if field_set]


def _joined(parts: Iterable[Texts], count: int) -> Iterator[str]:
    columns: list[Iterable[str]] = [repeat("", count)]
    for is_same, run in groupby(parts, lambda part: isinstance(part, str)):
        own = list(run)
        columns += [repeat("".join(map(str, own)))] if is_same else own
    return map("".join, zip(*columns, strict=False))


def _tags(key: str, values: Sequence[str | None]) -> Texts:
    return _tag(key, values[0]) if len(values) == 1 else list(map(_tag, repeat(key), values))


def _fields(key: str, values: Sequence[Any]) -> Sequence[Texts]:
    """The parts of one field. Each begins with a comma, or is empty."""
    start, types = f",{_name(key)}=", set(map(type, values))
    if len(types) == 1 and values[0] == values[-1] and values.count(values[0]) == len(values):
        return [start + text] if (text := _value(values[0])) else []
    if not types <= {float, int, type(None)}:
        if types <= {str, type(None)} or types == {bool}:  # few differ
            known = {each: start + text if (text := _value(each)) else "" for each in set(values)}
            return [list(map(known.__getitem__, values))]
        return [[start + text if text else "" for text in map(_value, values)]]
    floats = [None if each is None else float(each) for each in values] if int in types else values
    numbers = to_json(floats, inf_nan_mode="null")[1:-1].decode()  # the digits of `repr`, in a fifth of the time
    if "null" not in numbers:
        return start, numbers.split(",")
    return [["" if each == "null" else start + each for each in numbers.split(",")]]


def _points(message: Message) -> Iterator[_Points]:
    body = message.body
    channel = {"channel": [body.get("channel", "")]}
    match message.kind:
        case "status":
            alarms = Counter(alarm["channel"] for alarm in body.get("alarms", []) if alarm["active"])
            reported = [message.time_ns // 10**9]  # InfluxQL cannot reckon with a point's own time, to tell its age
            for names, fields in _alike(body.get("channels", {}).items()):
                fields |= {"alarms": list(map(alarms.get, names, repeat(0))), "reported": reported}
                yield _Points("fatigue", {"channel": names}, fields)
            for names, fields in _alike(body.get("sources", {}).items()):
                yield _Points("fatigue_source", {"source": names}, fields)
        case "alarm":
            fields = {key: [each] for key, each in body.items() if key != "name"}
            yield _Points("fatigue_alarm", channel | {"alarm": [body["name"]]}, fields)
        case "event":
            yield _Points("fatigue_event", channel, {key: [each] for key, each in body.items()})
        case "statistics":
            for names, fields in _alike((each["channel"], each) for each in body["intervals"]):
                yield _Points("fatigue_statistics", {"channel": names}, fields)
        case "matrix":
            cells = {(cell["range_class"], cell["mean_class"]): cell for cell in body["cells"]}
            for places, fields in _alike((place, cells[place]) for place in _CELLS if place in cells):
                yield _Points("fatigue_matrix", channel | _classes(places), fields)
            # Empty cells are written too. Otherwise last() would find what they held on an earlier grid.
            if empty := [place for place in _CELLS if place not in cells]:
                yield _Points("fatigue_matrix", channel | _classes(empty), {"cycles": [0], "damage": [0]})


def _alike(rows: Iterable[tuple[Key, Mapping[str, Any]]]) -> Iterator[tuple[list[Key], dict[str, Sequence[Any]]]]:
    """Those with the same fields: their keys, and a column for each field."""
    found: dict[tuple[str, ...], tuple[list[Key], list[Any]]] = {}
    latest, (keys, values) = None, (list[Key](), list[Any]())
    for key, row in rows:
        if (fields := tuple(row)) != latest:
            latest, (keys, values) = fields, found.setdefault(fields, ([], []))
        keys.append(key)
        values += row.values()
    for fields, (keys, values) in found.items():
        yield keys, {field: values[at :: len(fields)] for at, field in enumerate(fields)}


def _classes(places: Iterable[tuple[int, ...]]) -> dict[str, list[str]]:
    rows, columns = (list(map(_CLASS_NAMES.__getitem__, each)) for each in zip(*places, strict=True))
    return {"range_class": rows, "mean_class": columns}


@lru_cache(maxsize=16384)  # the same few come with every report
def _tag(key: str, value: str | None) -> str:
    return f",{key}={_name(value)}" if value else ""


@lru_cache(maxsize=1024)
def _name(name: str) -> str:
    """No escape for a backslash or a newline works in every version, so those are written as in a URL.

    So is a % that looks like such an escape: two names must never become one series.
    """
    name = re.sub(rf"[\\{_UNPRINTABLE}]|%(?=[0-9A-F]{{2}})", _percent_encoded, name)
    return re.sub(r"[,= ]", r"\\\g<0>", name)


def _percent_encoded(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogatepass"))


def _value(value: object) -> str | None:
    """None for what a field cannot hold. Every number is a float, because a field's first type is for ever."""
    match value:
        case bool():
            return "true" if value else "false"
        case float() | int() if math.isfinite(value):
            return repr(float(value))
        case str():
            return _text(value[:LONGEST_TEXT])
    return None


@lru_cache(maxsize=256)
def _text(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", re.sub(f"[{_UNPRINTABLE}]", " ", text)) + '"'
