"""The mean damage rate of a record, its pattern over the week, and its uncertainty. Times in seconds."""

import math
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags, Floats

HOUR, DAY, WEEK = 3600.0, 86400.0, 604800.0
MIN_BATCHES, MAX_BATCHES = 10, 26  # of a short record, and of a long one
JITTER = 60.0  # dates that go back by less are not a clock jump
MIN_COVERAGE = 0.98  # a long period that measured less of its span does not show which hours were measured
MIN_HOUR_SHARE = 0.1  # an hour of the week with less than this share of the median measured time is unseen


class Record(NamedTuple):
    """Periods, in the order in which they were measured."""

    start: Floats
    end: Floats
    measured: Floats
    damage: Floats


@dataclass(frozen=True)
class Pattern:
    """The rate in each hour of a cycle, over its mean. Exposure is time, weighted so."""

    weights: Floats

    def exposure(self, time: Floats | float) -> Floats:
        hours, sums = self._knots()
        cycles, rest = np.divmod(time, hours[-1])
        return np.asarray(cycles * hours[-1] + np.interp(rest, hours, sums))

    def time(self, exposure: float) -> float:
        hours, sums = self._knots()
        cycles, rest = divmod(exposure, hours[-1])
        return float(cycles * hours[-1] + np.interp(rest, sums, hours))

    def _knots(self) -> tuple[Floats, Floats]:
        sums = np.append(0.0, np.cumsum(self.weights + 1e-9))  # strictly rising, so that it can be inverted
        return np.arange(len(sums), dtype=np.float64) * HOUR, sums * (len(self.weights) * HOUR / sums[-1])


@dataclass(frozen=True)
class Load:
    """The statistics of a record that a forecast needs."""

    rate: float  # damage a second, averaged over the pattern
    error: float  # its standard error, over the rate
    skew: float  # of that estimate
    freedom: float  # degrees of freedom of the error
    measured: float  # seconds behind the estimate
    span: float  # from the first period to the last, less outages of whole weeks
    outages: float  # seconds of the span that were not measured
    missed: float  # their exposure
    outage_error: float  # its standard error, for the outages whose hours are no longer known
    unseen: float  # the share of the pattern's hours that were never measured
    pattern: Pattern


def load_of(record: Record) -> Load:
    """The record must hold some measured time and some damage."""
    start, end = _timeline(record)
    span, total = float(end[-1] - start[0]), float(record.damage.sum())
    timeline = Record(start, end, record.measured, record.damage / total)  # or the squares of tiny damages underflow
    slots, batch = _plan(span)
    step = HOUR if slots > 1 else batch
    origin = start[0] // (slots * HOUR) * (slots * HOUR) if slots > 1 else start[0]
    edges = origin + step * np.arange(slots * math.ceil((end[-1] - origin) / (slots * step) - 1e-9) + 1)

    fine = end - start <= 2 * HOUR
    used = fine | (timeline.measured >= MIN_COVERAGE * (end - start))
    if not timeline.damage[used].any() or timeline.measured[used].sum() < min(DAY, timeline.measured.sum() / 2):
        used[:] = True
    flat = Pattern(np.ones(slots))
    shape = _pattern(*_slot_rates(*_cells(timeline, fine, edges, flat))) if slots > 1 else flat
    damage, measured = _cells(timeline, used, edges, shape)
    rates, seen = _slot_rates(damage, measured)
    if not rates.any():  # all of it came in hours that were barely measured
        rates[:] = damage.sum() / measured.sum()
    rate, pattern = float(rates.mean()), _pattern(rates, seen)

    # Counted from the end, and a short batch at the start joins its neighbour.
    batches = np.clip((end[-1] - edges[:-1] - step / 2) // batch, 0, max(1, round(span / batch)) - 1).astype(int)
    filled = np.bincount(batches, measured.ravel()) > 0
    shares, repeated = _influences(damage, measured, rates, seen, int(filled.sum()))
    sums = np.bincount(batches, shares.ravel() / rate)[filled]
    error = math.sqrt(sums @ sums)
    outages = max(0.0, span - float(timeline.measured.sum()))
    known_from = end[~used].max(initial=start[0])
    known = np.maximum(np.diff(edges.clip(known_from, end[-1])).reshape(measured.shape) - measured, 0.0).sum(axis=0)
    exposure, older = known @ pattern.weights, max(0.0, outages - known.sum())
    # Older outages are taken to have fallen on the week as the known ones did, if there are enough of those to tell.
    missed = exposure + older * (exposure + DAY) / (known.sum() + DAY)
    return Load(
        rate=rate * total,
        error=error,
        skew=float(((sums / error) ** 3).sum()) if error else 0.0,
        freedom=len(sums) - max(1.0, repeated * slots * step / batch),
        measured=float(measured.sum()),
        span=span,
        outages=outages,
        missed=float(missed),
        outage_error=older * error * math.sqrt(measured.sum() / (known.sum() + DAY)),
        unseen=float(1 - seen.mean()),
        pattern=pattern,
    )


def _plan(span: float) -> tuple[int, float]:
    """The hours of the pattern, and the length of a batch: as long as leaves enough batches to show their spread."""
    if span >= 4 * WEEK - HOUR:
        return 168, WEEK * math.ceil(span / WEEK / MAX_BATCHES)
    if span >= WEEK - HOUR:
        return 168, DAY * round(span / WEEK)
    if span >= 3 * DAY - HOUR:
        return 24, DAY
    return 1, span / MIN_BATCHES


def _timeline(record: Record) -> tuple[Floats, Floats]:
    """Starts and ends that never overlap, and keep their hour of the week where they can.

    Whole weeks are cut out of a clock jump or a long outage. A period is dated by its arrival, so one that came
    faster than it was measured (a replay, a broker's backlog) reaches back, and pushes those before it.
    """
    width = np.maximum(np.maximum(record.end - record.start, record.measured), 1e-3)
    pauses = record.start[1:] - record.end[:-1]
    weeks = np.where((pauses < -JITTER) | (pauses > WEEK), pauses // WEEK, 0.0)
    dated = record.end + WEEK * np.append(np.cumsum(weeks[::-1])[::-1], 0.0)
    filled = np.cumsum(width)
    end = filled + np.minimum.accumulate((dated - filled)[::-1])[::-1]
    return end - width, end


def _cells(timeline: Record, chosen: Flags, edges: Floats, shape: Pattern) -> tuple[Floats, Floats]:
    """Damage and measured time between the edges, a row for each cycle. Within a period, damage follows `shape`."""
    knots = np.column_stack([timeline.start, timeline.end]).ravel()

    def spread(amounts: Floats, knots: Floats, edges: Floats) -> Floats:
        sums = np.repeat(np.append(0.0, np.cumsum(amounts * chosen)), 2)[1:-1]
        reached = np.interp(edges, np.maximum.accumulate(knots), sums)
        reached[0], reached[-1] = 0.0, sums[-1]
        return np.asarray(np.maximum(np.diff(reached), 0.0).reshape(-1, len(shape.weights)))

    return spread(timeline.damage, shape.exposure(knots), shape.exposure(edges)), spread(
        timeline.measured, knots, edges
    )


def _slot_rates(damage: Floats, measured: Floats) -> tuple[Floats, Flags]:
    """For each hour of the cycle, and whether it was seen. If not, it takes that hour of other days, or the mean."""
    seconds = measured.sum(axis=0)
    if not seconds.any():
        return np.zeros(len(seconds)), seconds > 0
    seen = seconds > MIN_HOUR_SHARE * median(seconds[seconds > 0].tolist())
    rates = np.where(seen, damage.sum(axis=0) / np.where(seen, seconds, 1.0), 0.0)
    if seen.all():
        return rates, seen
    days = seen.reshape(-1, 24).sum(axis=0)
    by_hour = np.where(days, rates.reshape(-1, 24).sum(axis=0) / np.maximum(days, 1), rates[seen].mean())
    return np.where(seen, rates, np.resize(by_hour, len(rates))), seen


def _pattern(rates: Floats, seen: Flags) -> Pattern:
    return Pattern(rates / rates.mean() if rates[seen].any() else np.ones(len(rates)))


def _influences(damage: Floats, measured: Floats, rates: Floats, seen: Flags, batches: int) -> tuple[Floats, float]:
    """What each cell's scatter adds to the mean rate, and the share of the hours that were seen in several cycles.

    A cell pulls its hour's rate towards itself, which is corrected for. One that is alone in its hour cannot be told
    from the pattern, and is compared with the mean of all hours.
    """
    seconds = np.where(seen, measured.sum(axis=0), np.inf)
    leverage = measured / seconds
    alone = leverage.max(axis=0) > 0.9
    scatter = damage - measured * np.where(alone, rates.mean(), rates)
    shares = scatter / seconds / np.sqrt(1 - np.where(alone, 1 / max(2, batches), leverage)) / seen.sum()
    return shares, float((seen & ~alone).mean())
