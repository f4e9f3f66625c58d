"""The captures that a report shows of a channel."""

import numpy as np

from monitor.report.content import Evidence
from monitor.report.span import Span
from monitor.storage.captures import Captures, Entry, Samples

DRAWN = 4
NEIGHBOURS = 2
MOST_SUSPECTS = 30
SLOTS = 200  # of a drawn waveform, each with its lowest and highest sample


def evidence(captures: Captures, channel: str, span: Span) -> tuple[Evidence | None, Evidence | None]:
    """Those in the span of its worst events, and of its suspects: the undecided first, and then by size."""
    suspects = [each for each in captures.suspects(channel) if span.holds(each.time)]
    suspects.sort(key=lambda each: (each.state != "undecided", -each.stress_range))
    worst = _with_waveforms(captures, [each for each in captures.worst(channel) if span.holds(each.time)], 0)
    return worst, _with_waveforms(captures, suspects[:MOST_SUSPECTS], len(suspects[MOST_SUSPECTS:]))


def _with_waveforms(captures: Captures, entries: list[Entry], left_out: int) -> Evidence | None:
    waveforms = []
    for entry in entries[:DRAWN]:
        found = captures.waveforms(entry.id)
        liveliest = sorted(found[1:], key=lambda each: -np.ptp(each.stress))[:NEIGHBOURS]
        waveforms.append([_reduced(each, entry.time) for each in found[:1] + liveliest])
    return Evidence(entries, waveforms, left_out) if entries else None


def _reduced(samples: Samples, time: float) -> Samples:
    """Those around that time all stay, so that a glitch keeps its shape."""
    count = len(samples.stress)
    width = -(-count // SLOTS)
    slots = np.pad(samples.stress, (0, -count % width), "edge").reshape(-1, width)
    starts = np.arange(0, count, width)
    around = (samples.times.searchsorted(time) + np.arange(-20, 20)).clip(0, count - 1)
    kept = np.unique(np.r_[starts + slots.argmin(axis=1), starts + slots.argmax(axis=1), around])
    return samples._replace(times=samples.times[kept], stress=samples.stress[kept])
