"""What a message says: what happened, where, when and how much."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any, NamedTuple
from urllib.parse import quote

from drivers.text import printable
from monitor import words
from monitor.message import Message

SEVERITIES = "info", "warning", "critical"
LONGEST_TITLE = 150
_METRICS = {
    "life_used": "share of life used",
    "life_seconds": "life left",
    "inspection_seconds": "time to the next inspection",
    "crack_seconds": "time to the critical depth",
    "overloads": "number of overloads",
    "threshold_ratio": "largest range over the fatigue threshold",
}


class Paragraph(NamedTuple):
    """One line of text, and perhaps an address on the page."""

    text: str
    link: str | None = None


@dataclass(frozen=True)
class Notice:
    """A message for people. The paragraphs that matter most come first, as a service may have no room for all."""

    title: str
    paragraphs: list[Paragraph]
    level: str = "info"  # a severity, or "cleared"

    def as_json(self) -> dict[str, Any]:
        title = printable(self.title)
        return {
            "title": title if len(title) <= LONGEST_TITLE else f"{title[: LONGEST_TITLE - 3]}...",
            "paragraphs": [(printable(text), link) for text, link in self.paragraphs],
            "level": self.level,
        }


@dataclass(frozen=True)
class Wording:
    """Writes the notices of one monitor."""

    monitor: str
    zone: tzinfo
    page: str | None

    def alarms(self, changes: Sequence[Message]) -> Notice:
        """A paragraph for each alarm, however often it was raised and cleared."""
        by_alarm = defaultdict(list)
        for change in changes:
            by_alarm[change.body["name"], change.body["channel"]].append(change)
        ranked = sorted(by_alarm.values(), key=_importance, reverse=True)
        first, raised = ranked[0][-1].body, sum(bool(_raises(each)) for each in ranked)
        level = first["severity"] if raised else "cleared"
        if len(ranked) == 1:
            what = f"{_subject(first)} {_course(ranked[0])}"
        else:
            counts = {"raised": raised, "cleared": sum(not each[-1].body["active"] for each in ranked)}
            what = f"{len(ranked)} alarms, " + ", ".join(f"{count} {verb}" for verb, count in counts.items() if count)
        title = f"{level.capitalize()} at {self.monitor}: {what}" if raised else f"{self.monitor}: {what}"
        return Notice(title, [*map(self._alarm, ranked)], level)

    def _alarm(self, changes: Sequence[Message]) -> Paragraph:
        last, raises = changes[-1], _raises(changes)
        shown = max(raises, key=_excess) if raises else last
        body = shown.body
        text = f"{body['severity'].capitalize()}: {_subject(body, described=True)} at {self.monitor} was "
        if len(raises) > 1:
            text += f"raised {len(raises)} times, first on {self._time_of(raises[0])}. The worst was"
        else:
            text += body["change"]
        text += f" on {self._time_of(shown)}{_cause(body, self.zone)}."
        if raises and not last.body["active"]:
            text += f" It cleared on {self._time_of(last)}."
        elif len(changes) > 1 and raises:
            text += " It is still active."
        if body.get("capture") and not self.page:
            text += f" Its capture is {body['capture']}."
        return Paragraph(text, self._link(body["channel"], body.get("capture")))

    def digest(self, body: Mapping[str, Any]) -> Notice:
        channels, problems = body["channels"], [*self._problems(body)]
        verdict = _counted(len(problems), "problem") if problems else "no problems"
        opening = (
            f"{self.monitor} was running on {self._time(body['time'])}, with {verdict}. {self._next(body['next'])}"
        )
        order = sorted(channels, key=lambda name: -(channels[name]["life_used"] or 0))
        paragraphs = [
            Paragraph(opening, self.page),
            *problems,
            Paragraph(f"Life used, and its change since {self._time(body['since'])}:"),
            *(Paragraph(_usage(name, channels[name], self.zone)) for name in order),
        ]
        if any(words.OUTLOOK.keys() & figures.keys() for figures in channels.values()):
            paragraphs.append(Paragraph("Probabilities and cracks are estimates; `status` states their assumptions."))
        return Notice(f"Digest of {self.monitor}: {verdict}", paragraphs, "warning" if problems else "info")

    def _problems(self, digest: Mapping[str, Any]) -> Iterator[Paragraph]:
        for alarm in sorted(digest["alarms"], key=lambda each: (each["active"], _rank(each)), reverse=True):
            state = "is active" if alarm["active"] else "has cleared, and nobody has acknowledged it"
            raised = f" It was raised on {self._time(alarm['time'])}." if alarm["time"] else ""
            described = alarm | {"description": digest["channels"].get(alarm["channel"], {}).get("description")}
            text = f"{alarm['severity'].capitalize()}: {_subject(described, described=True)} {state}.{raised}"
            yield Paragraph(text, self._link(alarm["channel"], alarm["capture"]))
        for name, figures in digest["channels"].items():
            if not figures["healthy"]:
                yield Paragraph(f"The health of {_place(name, figures)} is: {figures['health']}.")
            if figures.get("inspection_seconds") == 0:
                yield Paragraph(f"An inspection of {_place(name, figures)} is due.", self._link(name, None))
            if figures.get("crack_seconds") == 0:
                text = f"The crack at {_place(name, figures)} is computed to have reached its critical depth."
                yield Paragraph(text, self._link(name, None))
        yield from (Paragraph(f"{text}.") for text in digest["troubles"])

    def test(self, severity: str, next_digest: float | None, now: float) -> Notice:
        which = "All alarms" if severity == SEVERITIES[0] else f"Alarms of severity {severity} or above"
        text = f"This is a test, sent on {self._time(now)}. {which} of {self.monitor} will come this way."
        digest = [Paragraph(self._next(next_digest))] if next_digest else []
        return Notice(f"Test message from {self.monitor}", [Paragraph(text, self.page), *digest])

    def _next(self, due: float) -> str:
        return f"The next digest is due on {self._time(due)}; if it does not come, the monitor or its network is down."

    def _link(self, channel: str, capture: str | None) -> str | None:
        """As in web/static/routes.js."""
        if not (self.page and channel):
            return self.page
        name = quote(channel, safe="").replace("_", "%5F").replace("~", "%7E").replace(".", "%2E")  # markup, in a chat
        return f"{self.page}#channel={name}" + (f"&capture={capture}" if capture else "")

    def _time_of(self, message: Message) -> str:
        return self._time(message.time_ns // 10**9)

    def _time(self, seconds: float) -> str:
        return datetime.fromtimestamp(seconds, self.zone).strftime("%Y-%m-%d at %H:%M:%S %Z")


def _raises(changes: Sequence[Message]) -> list[Message]:
    return [change for change in changes if change.body["change"] == "raised"]


def _rank(alarm: Mapping[str, Any]) -> int:
    return SEVERITIES.index(alarm["severity"])


def _importance(changes: Sequence[Message]) -> tuple[bool, int, bool]:
    return bool(_raises(changes)), _rank(changes[-1].body), changes[-1].body["active"]


def _excess(change: Message) -> float:
    value, threshold = change.body["value"], change.body["threshold"]
    return 0.0 if value is None or threshold is None else float(abs(value - threshold))


def _course(changes: Sequence[Message]) -> str:
    if not (raises := len(_raises(changes))):
        return "cleared"
    return (
        "raised" + (f" {raises} times" if raises > 1 else "") + ("" if changes[-1].body["active"] else " and cleared")
    )


def _subject(alarm: Mapping[str, Any], *, described: bool = False) -> str:
    channel = _place(alarm["channel"], alarm) if described else alarm["channel"]
    return f"alarm {alarm['name']}" + (f" on {channel}" if alarm["channel"] else "")


def _place(channel: str, figures: Mapping[str, Any]) -> str:
    return words.described(channel, figures.get("description"))


def _cause(alarm: Mapping[str, Any], zone: tzinfo) -> str:
    metric, value, threshold = alarm["metric"], alarm["value"], alarm["threshold"]
    if metric != "health" and None not in (value, threshold):
        name = _METRICS.get(metric, metric.replace("_", " "))
        return f": the {name} was {_figure(value, metric)}, against a threshold of {_figure(threshold, metric)}"
    reason = alarm["text"].removesuffix(f" (monitor {alarm['monitor']})").partition(f" {alarm['change']}: ")[2]
    return f": {words.in_zone(reason, zone)}" if reason else ""


def _figure(value: float, metric: str) -> str:
    if metric == "life_seconds":
        return words.duration(value)
    return _percent(value) if metric in ("life_used", "coverage") else words.figure(value, metric)


def _usage(name: str, figures: Mapping[str, Any], zone: tzinfo) -> str:
    used, before = figures["life_used"], figures["life_used_before"]
    parts = ["unknown" if used is None else _percent(used)]
    if used is not None and before is not None:
        parts[0] += f" ({'+' if used >= before else ''}{_percent(used - before)})"
    if figures["damage_suspect"] and figures["damage"]:
        parts.append(f"{_percent(figures['damage_suspect'] / figures['damage'])} of it suspect")
    if figures["coverage"] is not None and figures["coverage"] < 0.999:
        parts.append(f"measured for {words.share(figures['coverage'])} of the time")
    if figures["forecast_seconds"]:
        parts.append(f"forecast life left {words.duration(figures['forecast_seconds'])}")
    outlook = "".join(f" {label}: {text}." for label, text in words.outlook(figures, zone).items() if text != "–")
    return f"{_place(name, figures)}: {', '.join(parts)}.{outlook}"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
