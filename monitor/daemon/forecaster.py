"""Keeps the forecasts in a running monitor's status fresh, for a small share of the store's thread."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from monitor.engine.engine import Engine
from monitor.fatigue.forecast import MIN_MEASURED, Forecast, reached
from monitor.history.records import PresentState
from monitor.storage.database import Database
from monitor.storage.forecast import figures_of, forecast_of
from monitor.storage.store import Store

TURN, LONGEST_TURN = 0.05, 0.6  # seconds of work after a commit; more where full commits are rare
LAST_TURN = 3.0  # and at a stop
MOST_AT_ONCE = 100  # channels in a turn
REST = 300.0  # seconds for each second of routine work
SHORTEST_PAUSE, LONGEST_PAUSE = 60.0, 3600.0
GROWTH = 0.05  # of the measured time, or of the damage that was left; either calls for a new forecast
PENDING = figures_of(Forecast(0.0, note="not yet worked out"))


class Forecaster:
    """Works out the forecasts that are due, a few after each commit. The saved ones show until then."""

    def __init__(self, engine: Engine, store: Store, commit_requested: asyncio.Event, saved: Mapping[str, Any]) -> None:
        self._engine, self._channels = engine, engine.channels
        self._store, self._commit_requested = store, commit_requested
        self._figures = {
            name: {key: saved.get(name, {}).get(key, blank) for key, blank in PENDING.items()}
            for name in engine.channels
        }
        self._urgent = dict.fromkeys(engine.channels)  # a set that keeps its order
        self._made: dict[str, tuple[float, float, float]] = {}  # when, and at what measured time and damage
        self._rested, self._worked = 0.0, engine.clock.steady()

    @property
    def is_pending(self) -> bool:
        return bool(self._urgent)

    def forget(self, planes: Iterable[str]) -> None:
        """Their past has been changed. A rosette's own name is always among them."""
        for name in self._figures.keys() & planes:
            self._figures[name], self._urgent[name] = PENDING, None

    def figures(self, name: str, damage: float | None) -> dict[str, Any]:
        used_up = damage is None or damage >= self._channels[name].settings.allowable
        if used_up and self._figures[name]["forecast_high_seconds"] != 0:
            self._figures[name] = figures_of(reached(self._engine.clock.now()))
        return self._figures[name]

    async def refresh(self, *, last: bool = False) -> None:
        """Only when all closed periods are saved. Raises StoreError."""
        now, names = self._engine.clock.steady(), list(self._urgent)
        if last or (not names and now >= self._rested):
            self._rested = now + 1 + len(self._figures) / 100
            names += [name for name in self._made if name not in self._urgent and (last or self._is_due(name, now))]
        if not names:
            return
        states = {
            name: self._channels[name].present_state(self._engine.clock.now())
            for name in names[: None if last else MOST_AT_ONCE]
        }
        turn, self._worked = min(max(TURN, (now - self._worked) / REST), LONGEST_TURN), now
        interrupted = bool if last else lambda: bool(self._engine.pending.messages)
        found, spent = await self._store.call(partial(_work, states, LAST_TURN if last else turn, interrupted))
        self._rested = max(self._rested, now + spent * REST) if not self._urgent else now
        for name, each in found.items():
            if name in self._urgent and name in self._made:  # whoever gave the command will look at once
                self._commit_requested.set()
            self._urgent.pop(name, None)
            self._made.pop(name, None)  # so that the oldest comes first
            self._made[name] = now, self._channels[name].measured_seconds, states[name].damage
            self._engine.pending.state_changed |= (figures := figures_of(each)) != self._figures[name]
            self._figures[name] = figures

    def _is_due(self, name: str, now: float) -> bool:
        channel, (made, measured, damage) = self._channels[name], self._made[name]
        added = channel.damage - damage
        if added > GROWTH * (channel.settings.allowable - damage) > 0:
            return True
        grown = channel.measured_seconds > measured * (1 + GROWTH) or (added > 0 and not damage)
        more = channel.measured_seconds - measured
        is_lacking = self._figures[name]["forecast_unmeasured_damage"] is None
        if more > 0 and is_lacking and channel.measured_seconds >= MIN_MEASURED:
            return True
        if grown and more > now - made + SHORTEST_PAUSE:  # a backlog has come
            return True
        return now - made >= (SHORTEST_PAUSE if grown else LONGEST_PAUSE)


def _work(
    states: Mapping[str, PresentState], seconds: float, interrupted: Callable[[], bool], database: Database
) -> tuple[dict[str, Forecast], float]:
    """As many as that time allows, and the processor time that they took."""
    deadline, began, found = time.monotonic() + seconds, time.thread_time(), {}
    for name, present in states.items():
        try:
            found[name] = forecast_of(database, present)
        except (ValueError, ArithmeticError) as error:  # counting matters more than any forecast
            found[name] = Forecast(present.time, note=f"no forecast: {error}")
        if time.monotonic() > deadline or interrupted():
            break
    return found, time.thread_time() - began
