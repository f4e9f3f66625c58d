"""The lowest and highest stress of a plane over any time, at a given resolution. The work is bounded: a short time
comes from the kept samples, and a long one from the periods and the statistics."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.recount import stress_factor
from monitor.signals import SavedParts
from monitor.storage.database import Database
from monitor.storage.forecast import saved_open_period
from monitor.storage.sample_reader import SampleReader

MOST_SAMPLES, MOST_FRAMES = 3_000_000, 15_000  # that are read for one outline


class Outline(NamedTuple):
    """Equal steps of time, from the start of the interval to its end. A step in which nothing was measured has NaN."""

    times: Floats  # the middle of each
    low: Floats  # MPa
    high: Floats
    from_samples: bool  # all of it; if not, a step may have the extremes of a longer period
    samples: tuple[Floats, Floats] | None  # the times and stresses themselves, where there are at most two a step
    coarse: NDArray[np.bool_]  # the steps that have the extremes of a period, and not of their own samples
    too_long: bool  # samples are kept, but too many to be read


def outline(database: Database, channel: str, plane: str, start: float, end: float, points: int) -> Outline:
    """`plane` is the name under which it is stored, which for the first or only one is the channel's. Void samples and
    those of a replaced part are in it too."""
    width, (low, high) = (end - start) / points, np.full((2, points), np.nan)

    def step_of(times: Floats) -> np.ndarray:
        return np.clip((times - start) / width, 0, points - 1).astype(np.int64)

    reader, covered, count, few = SampleReader(database, channel), np.zeros(points, bool), 0, []
    sections = [row for row in reader.sections(start, end) if row.samples]
    too_long = sum(row.samples for row in sections) > MOST_SAMPLES or sum(row.frames for row in sections) > MOST_FRAMES
    if not too_long:
        for times, stress in reader.samples(plane, start, end):
            firsts = np.flatnonzero(np.diff(steps := step_of(times), prepend=-1))
            np.fmin.at(low, steps[firsts], np.minimum.reduceat(stress, firsts))
            np.fmax.at(high, steps[firsts], np.maximum.reduceat(stress, firsts))
            count += len(times)
            few += [(times, stress)] * (count <= 2 * points)
        for row in sections if not reader.unreadable else ():
            first, last = step_of(np.array([row.start, row.end])).tolist()
            covered[first : last + 1] = True
    from_samples, seen = bool(count), np.array([(row.start, row.end) for row in sections] if count else [(0, 0)])
    began, ended, least, most = np.array([*_summaries(database, plane, start, end, width)]).reshape(-1, 4).T
    first, last = step_of(began), step_of(ended)
    is_seen = (seen.min() <= began) & (ended <= seen.max()) & covered[first] & covered[last]
    lengths = np.where(is_seen, 0, np.maximum(0, last - first + 1))
    rows = np.repeat(np.arange(len(lengths)), lengths)  # of the summaries, once for each step that they reach into
    steps = np.arange(len(rows)) + (first + lengths - lengths.cumsum())[rows]
    rows, steps, coarse = rows[~covered[steps]], steps[~covered[steps]], np.zeros(points, bool)
    np.fmin.at(low, steps, least[rows])
    np.fmax.at(high, steps, most[rows])
    coarse[steps], from_samples = True, from_samples and not len(steps)
    samples = None
    if from_samples and count <= 2 * points:
        samples = np.concatenate([times for times, _ in few]), np.concatenate([stress for _, stress in few])
    return Outline(start + (np.arange(points) + 0.5) * width, low, high, from_samples, samples, coarse, too_long)


def _summaries(
    database: Database, plane: str, start: float, end: float, width: float
) -> Iterator[tuple[float, float, float, float]]:
    """The first and last time and the extremes of each period, or of its statistics where those are finer."""
    run, factors = database.sql.execute, {each.number: stress_factor(each) for each in database.revisions(plane)}
    query = 'SELECT start, "end", low, high, era FROM periods WHERE channel = ? AND "end" >= ? AND start <= ?'
    periods = run(query, (plane, start, end)).fetchall()
    parts = SavedParts(each for each in database.state().get("parts", []) if each["part"] in ("periods", "counters"))
    last = saved_open_period(parts, plane) if plane in parts.names("periods") else None
    if last and last.end >= start and last.start <= end:
        periods.append((last.start, last.end, last.low, last.high, max(factors)))
    for began, ended, low, high, revision in periods:
        rows = []
        if ended - began > max(STATISTICS_SECONDS, width):
            rows = run(
                "SELECT min(interval) * ?1, (max(interval) + 1) * ?1 - 1e-3, min(low), max(high), era FROM statistics"
                " WHERE channel = ?2 AND interval BETWEEN ?3 AND ?4 GROUP BY interval / ?5, era",
                (
                    *(STATISTICS_SECONDS, plane),
                    *(max(began, start) // STATISTICS_SECONDS, min(ended, end) // STATISTICS_SECONDS),
                    max(1, int(width / 2 / STATISTICS_SECONDS)),
                ),
            ).fetchall()
        for first, final, *extremes, number in rows or [(began, ended, low, high, revision)]:
            least, most = sorted(each * factors[number] for each in extremes)
            yield max(first, began), min(final, ended), least, most
