"""Whether the samples after a jump are load. A structure has mass: it cannot jump and then be as calm as before.

    *               * * *                 . . . .           *
. . . . .       . .       . .       . . .             . .     *   .  .
  spike           plateau               step               *    *      load: it rings
"""

from collections.abc import Iterator
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from drivers.arrays import Floats, Integers

WINDOW = 48  # samples, from the jump on, that a verdict rests on
LONGEST_GLITCH = 16
LONGEST_IMPOSSIBLE = 1024
CALM_STEPS = 4  # that must follow a glitch or a step
SMALLEST_GAP_STEP = 2.0  # MPa

Kind = Literal["spike", "burst", "plateau", "dropout", "step", "impossible"]
Cause = tuple[int, int, float, bool]
"""The offset, length and step of a glitch before a filter, and whether the filter started anew on it."""


class Before(NamedTuple):
    """How the signal behaved up to the jump. All in MPa."""

    last: float
    slope: float
    calm: float  # the largest change between two samples, of late
    low: float  # of late
    high: float
    lowest: float  # over a long time
    highest: float
    resolution: float
    after_gap: bool
    zero: float  # the stress of a reading of 0

    @property
    def span(self) -> float:
        return self.highest - self.lowest

    @property
    def least(self) -> float:
        """A smaller glitch or step does less damage than one cycle of the load."""
        return max(0.75 * self.span, min(8 * self.resolution, 2 * self.span))

    def beyond(self, samples: Floats) -> Floats:
        """How far each lies outside the range that the signal is known to have."""
        return np.maximum(0.0, np.maximum(self.lowest - samples, samples - self.highest))


class Verdict(NamedTuple):
    """The first samples are suspect."""

    kind: Kind
    corrected: Floats  # what would stand in their place
    size: float  # the furthest that they lie from that, with its sign
    step: float = 0.0  # by how much all later samples are off
    gap_jump: float = 0.0  # of a step across a gap
    causes: tuple[Cause, ...] | None = None  # behind a filter


def glitch(samples: Floats, before: Before, *, ended: bool) -> Verdict | None:
    """A few samples that leave the signal and come back. With `ended`, no more samples will follow."""
    steps, away = np.abs(_changes(samples, before)), np.abs(samples - before.last)
    if ended and _is_cut_off(samples, steps, before):
        verdict = _bridged(np.append(samples, before.last), len(samples), before)
    elif length := _length(samples, steps, away, before):
        verdict = _bridged(samples, length, before)
        is_smooth = _is_smooth(samples[:length] - before.last, steps[: length + 1])
        if is_smooth or not _stands_out(verdict, steps, before):
            return None
    else:
        return None
    return None if _rings(samples - before.last) or _alternates(samples, before) else verdict


def _changes(samples: Floats, before: Before) -> Floats:
    return np.asarray(samples - np.concatenate([[before.last], samples[:-1]]))


def _length(samples: Floats, steps: Floats, away: Floats, before: Before) -> int:
    """Of the glitch, with any last samples that are small but still out of range. 0 if the signal does not return."""
    length = next(_returns(steps, away, before), 0) or _return_to_range(samples, away, before)
    if not length:
        return 0
    still_out = (before.beyond(samples[:-1]) > before.span / 8) & (steps[1:] > 2 * before.calm)
    return next((n for n in range(length, min(LONGEST_GLITCH, len(still_out))) if not still_out[n]), length)


def _stands_out(verdict: Verdict, steps: Floats, before: Before) -> bool:
    """From the load before it and, unless it dwarfs that, from the load after it."""
    size, plain = abs(verdict.size), max(before.span / 5, (4 if verdict.kind == "dropout" else 12) * before.calm)
    if size <= min(before.least, plain) or steps[:2].max() <= min(before.span, 3 * before.calm):
        return False
    after = steps[len(verdict.corrected) + 1 :][:LONGEST_GLITCH]
    lively = min(np.quantile(after, 0.75), after[:CALM_STEPS].max()) if len(after) else 0.0
    return bool(size > min(2.5 * before.span, 5 * lively))


def _is_cut_off(samples: Floats, steps: Floats, before: Before) -> bool:
    """Whether these last few samples of a signal leave its range at a jump, and are not back at its end."""
    beyond, height = before.beyond(samples), np.abs(samples - before.last).max()
    is_out = beyond.max() > before.span and beyond[-1] > max(before.span / 4, height / 16)
    return bool(len(samples) <= LONGEST_GLITCH and is_out and steps.max() > max(2 * before.calm, height / 2))


def _rings(motion: Floats) -> bool:
    """Whether it dies away as a mass on a spring does, where each sample follows from the two before it."""
    motion = motion[: LONGEST_GLITCH + CALM_STEPS]
    if len(motion) < 2 * CALM_STEPS:
        return False
    earlier, later = np.column_stack([motion[1:-1], motion[:-2]]), motion[2:]
    weights = np.linalg.lstsq(earlier, later, rcond=None)[0]
    kept = -weights[1]  # of the amplitude, over two samples
    return bool(0.1 < kept < 1 and np.abs(later - earlier @ weights).max() < np.abs(later).max() / 8)


def _alternates(samples: Floats, before: Before) -> bool:
    """Whether it goes up and down at a steady beat, as on a test rig."""
    changes = _changes(samples, before)
    directions = np.sign(changes) * (np.abs(changes) > max(abs(changes[0]) / 3, 2 * before.calm))
    edges = np.flatnonzero((directions != 0) & (np.diff(directions, prepend=0) != 0))
    turns = len(edges) and edges[0] == 0 and np.diff(directions[edges]).all()
    return bool(turns and (_is_steady(edges) or _is_steady(edges[1:])))  # a record may begin within a cycle


def _is_steady(edges: Integers) -> bool:
    if len(edges) < 4 or (len(edges) < 6 and edges[-1] <= LONGEST_GLITCH):
        return False
    holds = np.diff(edges)
    return bool(holds.min() >= max(2, holds.max() / 4) and np.abs(holds[2:] - holds[:-2]).max() <= 1)


def _returns(steps: Floats, away: Floats, before: Before) -> Iterator[int]:
    """The lengths after which the signal is abruptly back: first to where it could have got, then merely near."""
    calm, heights, sizes = before.calm, np.maximum.accumulate(away).tolist(), steps.tolist()  # lists are quicker
    lengths = [n for n in range(1, min(LONGEST_GLITCH + 1, len(steps))) if sizes[n] > 2 * calm]
    for strictly in True, False:
        for n in lengths:
            height, next_steps = heights[n - 1], max(sizes[n + 1 : n + 1 + CALM_STEPS], default=0.0)
            if strictly:
                reach = min(2 * calm * (n + 1), before.high - before.low + 2 * calm, height / 2)
                abrupt = next_steps <= 2 * calm and sizes[n] >= min(height / 4, 6 * calm)
            else:
                reach, abrupt = height / 4, sizes[n] > max(6 * next_steps, height / 8)
            if away[n] <= reach and abrupt and _stays_calm(steps[n + 1 :], calm):
                yield n


def _return_to_range(samples: Floats, away: Floats, before: Before) -> int:
    """Amid a load that moves fast, a glitch shows only by its size, and by having no ring-down. 0 if there is none."""
    for margin in before.span / 8, max(before.span / 2, away.max() / 16):
        outside = np.flatnonzero(before.beyond(samples[: 2 * LONGEST_GLITCH]) > margin)
        if len(outside) and (length := outside.item(-1) + 1) <= min(LONGEST_GLITCH, len(samples) - CALM_STEPS):
            after = samples[length : length + LONGEST_GLITCH]
            last_part = np.abs(samples[max(0, length - 4) : length] - (after.min() + after.max()) / 2).max()
            if away[:length].max() > 1.5 * before.span and last_part > 1.5 * np.ptp(after):
                return int(length)
    return 0


def _stays_calm(steps: Floats, calm: float) -> bool:
    """By the median, since another glitch may follow."""
    return not len(steps) or median(steps[:16].tolist()) <= 3 * calm


def _is_smooth(pulse: Floats, steps: Floats) -> bool:
    """Whether it takes several samples to rise and to fall, as under the axles of a truck."""
    peak = max(pulse.tolist(), key=abs)
    inner, is_one_sided = pulse[1:-1] / peak, (pulse / peak).min() > -0.1
    is_plateau = len(inner) > 2 and inner.min() > 0.6 and np.abs(np.diff(inner)).max() < 0.1
    return bool(not is_plateau and steps.max() < (0.85 if is_one_sided else 0.6) * abs(peak))


def _bridged(samples: Floats, length: int, before: Before, kind: Kind | None = None) -> Verdict:
    """A straight line adds no reversal."""
    own, corrected = samples[:length], np.linspace(before.last, samples[length], length + 2)[1:-1]
    size = float(max((own - corrected).tolist(), key=abs))
    if np.abs(own - before.zero).max() <= 1e-6 * abs(size):
        kind = kind or "dropout"
    return Verdict(
        kind or ("spike" if length == 1 else "plateau" if np.ptp(own) < abs(size) / 4 else "burst"), corrected, size
    )


def step(samples: Floats, before: Before) -> Verdict | None:
    """The signal goes on as before, at another level."""
    steps = np.abs(_changes(samples, before))
    if before.after_gap:
        middle = median(samples.tolist())
        near = np.abs(samples - middle) <= abs(middle - before.last) / 2
        start, least = int(near.argmax()), max(before.span, before.least, SMALLEST_GAP_STEP)
        if start > LONGEST_GLITCH or near[start:].mean() < 0.75:
            return None
    elif not before.span:  # it may be a slow reading that a fast logger repeats
        return None
    else:
        ends, sizes = range(min(LONGEST_GLITCH, len(steps) - CALM_STEPS)), steps.tolist()
        settled = (n for n in ends if max(sizes[n + 1 : n + 1 + CALM_STEPS]) <= max(2 * before.calm, sizes[n] / 20))
        start, least = next(settled, -1), max(before.least, 3 * before.calm)
        if start < 0 or not _stays_calm(steps[start + 1 :], max(before.calm, steps[: start + 1].max() / 100)):
            return None
    way, height = steps[: start + 1], np.abs(samples[: start + 1] - before.last).max()
    next_jumps = np.flatnonzero(steps[start + 1 :] > abs(samples[start] - before.last) / 2)
    after = samples[start : start + 1 + next_jumps.min(initial=len(samples))]
    size = _size_of_step(after, start + 1, before)
    is_ramp, creeps_back = way.max() < 0.75 * height, np.ptp(after) > max(abs(size) / 2, 2 * before.span)
    moved = abs(size) if before.after_gap else min(abs(size), abs(after[0] - before.last))
    is_small = moved <= max(least, height / 16)
    if is_small or is_ramp or creeps_back or before.beyond(after).max() <= before.span / 4:
        return None
    if _alternates(samples, before) and not before.after_gap:
        return None
    corrected = np.linspace(before.last, samples[start] - size, start + 2)[1:]
    return Verdict("step", corrected, size, size, before.after_gap * float(samples[0] - before.last))


def _size_of_step(after: Floats, distance: int, before: Before) -> float:
    """A vibration is joined by its middle, since it may resume at any phase. Anything slower is joined end to end."""
    low, high, width = float(after.min()), float(after.max()), before.high - before.low
    vibrates = len(after) > LONGEST_GLITCH and np.abs(np.diff(after)).sum() > 2.5 * (high - low)
    if vibrates and abs(high - low - width) <= width / 4:
        return (low + high - before.low - before.high) / 2
    slopes = [before.slope, *np.diff(after[:2]).tolist()]
    is_smooth = not (vibrates or before.after_gap)
    return float(after[0] - before.last - is_smooth * distance * np.mean(slopes))


def excursion(samples: Floats, low: float, high: float) -> int | None:
    """The samples until the signal is back within those bounds to stay. None if these do not show that yet."""
    inside = np.convolve((low <= samples) & (samples <= high), np.ones(LONGEST_GLITCH), "full")[: len(samples)]
    back = np.flatnonzero(inside == LONGEST_GLITCH)
    return int(back[0]) + 1 - LONGEST_GLITCH if len(back) else None


def impossible(samples: Floats, length: int | None, before: Before, limit: float) -> Verdict | None:
    """An excursion of that length, or one without an end, that goes further than any material could."""
    if np.abs(samples[:length] - before.last).max(initial=0.0) <= max(limit, 2 * before.span):
        return None
    if length:
        return _bridged(samples, length, before, "impossible")
    size = float(max((samples - before.last).tolist(), key=abs))
    return Verdict("impossible", np.full(len(samples), before.last), size, float(samples[-1] - before.last))
