"""Messages as InfluxDB's line protocol."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product, repeat
from typing import Any

from pydantic_core import to_json

from monitor.counting.cells import CLASSES
from monitor.message import Message

LONGEST_TEXT = 4000  # InfluxDB allows 64 kB

Point = tuple[str, dict[str, str], Mapping[str, Any]]
"""Measurement, tags and fields."""

_CELLS = {
    (row, column): {"range_class": f"{row:02}", "mean_class": f"{column:02}"}
    for row, column in product(range(CLASSES), repeat=2)
}
_EMPTY_CELL = {"cycles": 0, "damage": 0}
_UNPRINTABLE = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff"


def lines(monitor: str, message: Message) -> list[str]:
    """Points with the same fields are written a field at a time, which for a thousand is many times as fast."""
    alike: defaultdict[object, list[Point]] = defaultdict(list)
    for point in _points(message):
        alike[point[0], *point[2]].append(point)
    return [line for points in alike.values() for line in _lines_of_alike(monitor, message, points)]


def _lines_of_alike(monitor: str, message: Message, points: list[Point]) -> Iterator[str]:
    measurements, tag_sets, field_sets = zip(*points, strict=True)
    tags, fields = _columns(tag_sets) | {"monitor": [monitor] * len(points)}, _columns(field_sets)
    series = zip(measurements, *(map(_tag, repeat(key), tags[key]) for key in sorted(tags)), strict=True)
    texts = [_fields(key, values) for key, values in fields.items() if key not in tags and key != "time"]
    times: Iterable[str] = repeat(str(message.time_ns))
    if message.kind == "statistics":
        times = (str(int(start) * 10**9) for start in fields["start"])
    rows = zip(map("".join, series), map("".join, zip(*texts, strict=True)), times, strict=False)
    return (f"{name} {field_set[1:]} {time_ns}" for name, field_set, time_ns in rows if field_set)


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, Sequence[Any]]:
    return dict(zip(rows[0], zip(*(row.values() for row in rows), strict=True), strict=True))


def _fields(key: str, values: Sequence[Any]) -> list[str]:
    """Each after a comma, or empty."""
    start, types = f",{_name(key)}=", set(map(type, values))
    if len(types) == 1 and values.count(values[0]) == len(values):
        return [start + text if (text := _value(values[0])) else ""] * len(values)
    if types <= {float, int, type(None)}:  # `to_json` finds the digits of `repr`, in a fifth of the time
        floats = [None if each is None else float(each) for each in values] if int in types else values
        numbers = to_json(floats, inf_nan_mode="null")[1:-1].decode()
        texts = (start + numbers.replace(",", "\n" + start)).split("\n")
        return [each if each[-1] != "l" else "" for each in texts] if "null" in numbers else texts
    return [start + text if text else "" for text in map(_value, values)]


def _points(message: Message) -> Iterator[Point]:
    body = message.body
    channel = {"channel": body.get("channel", "")}
    match message.kind:
        case "status":
            alarms = Counter(alarm["channel"] for alarm in body.get("alarms", []) if alarm["active"])
            reported = message.time_ns // 10**9  # InfluxQL cannot reckon with a point's own time, to tell its age
            for name, figures in body.get("channels", {}).items():
                yield "fatigue", {"channel": name}, figures | {"alarms": alarms[name], "reported": reported}
            for name, health in body.get("sources", {}).items():
                yield "fatigue_source", {"source": name}, health
        case "alarm":
            yield "fatigue_alarm", channel | {"alarm": body["name"]}, body | {"name": None}
        case "event":
            yield "fatigue_event", channel, body
        case "statistics":
            for interval in body["intervals"]:
                yield "fatigue_statistics", {"channel": interval["channel"]}, interval
        case "matrix":
            # Empty cells are written too. Otherwise last() would find what they held on an earlier grid.
            cells = {(cell["range_class"], cell["mean_class"]): cell for cell in body["cells"]}
            for place, tags in _CELLS.items():
                yield "fatigue_matrix", channel | tags, cells.get(place, _EMPTY_CELL)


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
