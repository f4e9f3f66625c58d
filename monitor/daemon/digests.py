"""The daily or weekly digests. Each is committed together with the time of the next, so none is lost or doubled."""

from collections.abc import Iterator, Mapping
from typing import Any

from monitor import words
from monitor.engine.engine import Engine
from monitor.outputs.notify import NotifyOptions
from monitor.outputs.notify.schedule import Schedule

SETTLING = 30.0  # seconds after a start, in which sources connect and the clock is set
FURTHEST = 8 * 86400.0  # a digest that is due later was planned by a wrong clock
FIGURES = "description", "life_used", "damage", "damage_suspect", "coverage", "forecast_seconds", "health", "healthy"
COUNTS = "malformed", "unmatched", "dropped"


class Digests:
    """For each schedule that an output has: when the next digest is due, and the figures at the last."""

    def __init__(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        self._engine, self._started = engine, engine.clock.steady()
        self.state: dict[str, Any] = dict(saved)
        """Replaced and never changed, as the store's thread may be writing it."""

    def publish(self, status: Mapping[str, Any], *, last: bool) -> None:
        """Before each commit of a running monitor."""
        outputs = [each for each in self._engine.settings.outputs.values() if isinstance(each, NotifyOptions)]
        schedules = sorted({each.digest for each in outputs if each.digest})
        self.state = {schedule: self._advance(schedule, status, last) for schedule in schedules}
        if last and outputs:
            self._engine.pending.send("stop", {})

    def _advance(self, schedule: str, status: Mapping[str, Any], last: bool) -> dict[str, Any]:
        now, channels, zone = status["time"], status["channels"], self._engine.settings.monitor.timezone
        before: dict[str, Any] | None = self.state.get(schedule)
        due = Schedule.parse(schedule).next_after(now, zone)
        if before:
            if before["due"] - now > FURTHEST or (before["zone"] != str(zone) and now < before["due"]):
                return before | {"due": due, "zone": str(zone)}
            if now < before["due"] or last or self._engine.clock.steady() - self._started < SETTLING:
                return before
            figures = {
                name: {key: each.get(key) for key in FIGURES}
                | {key: each[key] for key in words.OUTLOOK_KEYS if key in each}
                | {"life_used_before": before["life_used"].get(name)}
                for name, each in channels.items()
            }
            troubles = [*_troubles(status, before["counts"])]
            body = {"schedule": schedule, "time": now, "since": before["since"], "next": due, "channels": figures}
            self._engine.pending.send("digest", body | {"alarms": status["alarms"], "troubles": troubles})
        used = {name: each["life_used"] for name, each in channels.items()}
        counts = {name: {key: health.get(key, 0) for key in COUNTS} for name, health in _connections(status).items()}
        return {"since": now, "due": due, "zone": str(zone), "life_used": used, "counts": counts}


def _connections(status: Mapping[str, Any]) -> dict[str, Any]:
    return {
        f"{kind} {name}": each for kind in ("Source", "Output") for name, each in status[f"{kind.lower()}s"].items()
    }


def _troubles(status: Mapping[str, Any], counts_before: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    for name, health in _connections(status).items():
        trouble = [*filter(None, [health.get("error"), health.get("problem")])]
        for key in COUNTS:
            count, before = health.get(key, 0), counts_before.get(name, {}).get(key, 0)
            if new := count - before if count >= before else count:  # some counts begin again at a start
                trouble.append(f"{new:,} {key} since the last digest")
        if trouble:
            yield f"{name}: {', '.join(trouble)}"
    if shortfall := status["samples"].get("shortfall"):
        yield f"All samples are counted, but not all are kept: {shortfall}"
