"""Whether samples whose times lie in a span have been counted."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags, Floats
from monitor.engine.sequencing.checksums import ChecksumLog, Verdict
from monitor.engine.sequencing.runs import NUMBERS, Runs
from monitor.engine.sequencing.spacing import Spacing
from monitor.engine.sequencing.spans import Run

DISTINCT = 8  # so many different values do not come again by chance
SHORT_HOLE = 1.0  # seconds; the checksums are trusted to show one that was given up, if it is no longer


class Overlap(NamedTuple):
    """The samples of a block whose times have been counted, and what they are."""

    verdict: Verdict
    covered: Flags
    given_up: int = 0  # how many of them may belong in a hole that is no longer known


class RepeatCheck:
    """That of one stream."""

    def __init__(self, runs: Runs, spacing: Spacing, checksums: ChecksumLog) -> None:
        self._runs, self._spacing, self._checksums = runs, spacing, checksums

    def overlap(self, stream: int, key: str, times: Floats, values: Floats, late_until: float) -> Overlap | None:
        """With the run `key`, or with another that they repeat. `late_until` is the time of the latest late sample."""
        found, margin, first = None, self._spacing.margin, times.item(0)
        near = [each for each, run in self._runs.items() if first <= run.last + margin and not each.startswith(NUMBERS)]
        for other in sorted(near, key=lambda each: each != key):
            if other != key and self._continues_present(key, first) and len(np.unique(values)) < DISTINCT:
                break  # a clock that went back passes the old times again, and a quiet signal the old values
            own = self._with_run(stream, self._runs[other], times, values, late_until)
            if other == key or (own and _repeats(own) > (_repeats(found) if found else 0)):
                found = own
        return found

    def _continues_present(self, key: str, first: float) -> bool:
        return key == self._runs.present and 0 < first - self._runs.of(key).last <= (self._spacing.longest or np.inf)

    def _with_run(self, stream: int, run: Run, times: Floats, values: Floats, late_until: float) -> Overlap | None:
        spacing, checksums = self._spacing, self._checksums
        spans_before, covered = run.holes_of(times, spacing.margin)
        if not covered.any():
            return None
        if len(times) > 1 and checksums.has_block(stream, times, values):
            return Overlap(Verdict.REPEAT, np.ones(len(times), bool))
        own = times[covered]
        in_open_second = own[0] == own[-1] == round(own[0]) and own[0] in (run.last, late_until)
        if len(times) > 1 and spacing.has_ties and (overlap := self._with_ties(stream, times, values, covered)):
            return overlap
        if in_open_second and (spacing.has_ties or len(own) > 1):  # a later sample may well have the same value
            return Overlap(Verdict.NEW, covered)
        verdict = checksums.compare(stream, times, values, covered, spacing.step, spacing.margin)

        # A span may have a hole that was too short to see. The checksums show it, for as long as they are kept.
        before, _ = run.neighbours(own[0] + spacing.margin)
        doubtful = before is not None and not before.complete
        widest = max(spacing.widest, SHORT_HOLE if doubtful else 0.0)
        room, amid_others = checksums.room(stream, times, spacing.margin, widest)
        missing = covered & (spacing.unnoted < room) & (room <= widest)
        if missing.any():  # imported samples, which are in segment 0, have no checksums either
            missing[missing] = [run.spans[at - 1].segment > 0 for at in spans_before[missing].tolist()]
        # One or two samples of a clock that went back also fall between others, but seldom where one is lacking.
        lacking = room.min() > 1.5 * spacing.step or 0 < times[0] - late_until < room[0]
        fits = not amid_others and (len(times) > 2 or lacking)
        if verdict is Verdict.REPEAT or (fits and missing.sum() == len(own)):
            covered = covered & ~missing
        if not covered.any():
            return None
        return Overlap(verdict, covered, int((covered & (room > widest)).sum()) if doubtful else 0)

    def _with_ties(self, stream: int, times: Floats, values: Floats, covered: Flags) -> Overlap | None:
        """Many samples share a whole second, so a few values prove nothing. And the last of the seconds that a block
        repeats may go on with new samples."""
        if times[0] == times[-1] and len(np.unique(values)) < DISTINCT:
            return Overlap(Verdict.NEW, covered)
        known = self._checksums.known_start(stream, times, values)
        if known and times[known - 1] >= times[covered][-1] and len(np.unique(values[:, :known])) >= DISTINCT:
            return Overlap(Verdict.REPEAT, np.arange(len(times)) < known)
        return None


def _repeats(overlap: Overlap) -> int:
    return int(overlap.covered.sum()) if overlap.verdict is Verdict.REPEAT else 0
