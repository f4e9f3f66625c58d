"""The channels that are sampled together, and what becomes of each of their blocks."""

import copy
import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from drivers.arrays import Flags, Floats
from drivers.block import Block, Numbers
from monitor.engine.clock import Moment
from monitor.engine.sequencing.checksums import MOST_A_SECOND, ChecksumLog, stride
from monitor.engine.sequencing.judge import AHEAD, Judge, kind_of
from monitor.engine.sequencing.live_end import LiveEnd
from monitor.engine.sequencing.pieces import Outcome, Piece
from monitor.engine.sequencing.runs import DATES, NUMBERS, Row, Runs
from monitor.engine.sequencing.spacing import Spacing
from monitor.engine.sequencing.spans import Run, Span

__all__ = ["DATES", "Stream"]

LARGEST_TIME = 1e14  # seconds, either way; beyond it a float cannot tell samples apart
QUIET = 10.0  # seconds without news in the present numbering, after which an earlier one that goes on takes its place


class Stream:
    """Cuts each block into pieces. Those beyond the end of the present run are live, and all other new ones late."""

    def __init__(self, number: int, checksums: ChecksumLog, next_number: Callable[[], int]) -> None:
        self.number, self._checksums, self._next_number = number, checksums, next_number
        self.runs, self.spacing = Runs(), Spacing()
        self.live = LiveEnd(self.runs, self.spacing, next_number)
        self._judge = Judge(self.runs, self.spacing, self.live, checksums, next_number)

    def place(self, block: Block, values: Floats, moment: Moment, *, from_files: bool = False) -> Outcome:
        """`values` has a row for each gauge. Dates give the order, or else numbers, other times, or the arrival."""
        outcome, count = Outcome(), values.shape[1]
        if (times := self._times(block, count, moment)) is not None:
            # Files may hold what another source has measured, which only the stored periods can tell.
            measured_until = self.live.arrival_until if from_files else -math.inf
            if self._place_by_time(block, times, values, moment, measured_until, outcome):
                return outcome
        if block.numbers:
            self._place_by_number(block.numbers, block.rate, count, moment, outcome)
        else:
            self.live.add_by_arrival(count, moment, outcome)
        self._judge.on_live()
        return outcome

    def add_imported(self, first: float, last: float, reach: float) -> int:
        """Returns by how many the gaps have grown. No live run has the segment 0."""
        run = self.runs.of(DATES)
        if self.runs.present == DATES and first > run.last:
            self.runs.present = None
        self.runs.keep(DATES, run)
        self.spacing.unnoted = max(self.spacing.unnoted, 2 / MOST_A_SECOND)
        return run.insert(Span(first, last, 0, first, last), reach)

    def _times(self, block: Block, count: int, moment: Moment) -> Floats | None:
        """Of each sample, unless they are not to give the order."""
        if block.time is None or not abs(block.time) < LARGEST_TIME:
            return None
        if block.numbers and kind_of(block.time, moment) != DATES:
            return None
        if block.times is None or len(block.times) != count:
            self.spacing.learn_rate(block.rate, block.time, count)
            return block.time + np.arange(count) / (block.rate or math.inf)
        if not block.times.item(-1) < LARGEST_TIME:
            return None
        self.spacing.learn_within(block.times)
        return block.times

    def _place_by_number(
        self, numbers: Numbers, rate: float | None, count: int, moment: Moment, outcome: Outcome
    ) -> None:
        key, present = NUMBERS + numbers.run, self.runs.present or ""
        piece = Piece(slice(0, count), float(numbers.first), float(numbers.last), moment.date)
        of_earlier_boot = key != present and key in self.runs and present.startswith(NUMBERS)
        if piece.first < self.runs.of(key).last or (of_earlier_boot and moment.uptime - self.live.uptime < QUIET):
            piece.seconds = None if rate else count * self.spacing.step
            self._add_late(key, piece, 1.0, outcome)
        else:
            self.live.add(key, piece, self.live.gap_reported, moment, outcome)

    def _place_by_time(
        self, block: Block, sent: Floats, values: Floats, moment: Moment, measured_until: float, outcome: Outcome
    ) -> bool:
        """False where the block's numbers have to give the order after all."""
        if not (judgement := self._judge.judge(self.number, block, sent, values, moment, outcome)):
            return False
        key, times, new = judgement
        every = stride(len(sent), block.rate if block.times is None else None)
        if every > 1:
            self.spacing.unnoted = max(self.spacing.unnoted, (every + 0.5) * self.spacing.step)
        if new is None:
            self._checksums.add(self.number, sent, values, every)
        elif new.any():
            self._checksums.add(self.number, sent[new], values[:, new], every)
        run = self.runs.of(key)
        for start, stop in self._cut(run if times is sent else Run(), times, new, measured_until):
            first, last = times.item(start), times.item(stop - 1)
            dated = key == DATES and (last <= moment.date + AHEAD or not moment.clock_is_set)
            piece = Piece(slice(start, stop), first, last, None if dated else moment.date)
            if first < run.last or (key == DATES and last <= measured_until):
                piece.seconds = None if block.rate else last - first + self.spacing.step
                self._add_late(key, piece, self.spacing.longest, outcome)
                self._judge.late_until = sent.item(stop - 1)
            else:
                self.live.add_by_time(key, piece, times, block, moment, outcome)
                self._judge.on_live()
        return True

    def _cut(self, run: Run, times: Floats, new: Flags | None, measured_until: float) -> list[tuple[int, int]]:
        """The new samples, cut at each hole among them, and at the ends of each span of the run."""
        if len(times) == 1:
            return [(0, 1)] if new is None or new[0] else []
        cuts = times[1:] - times[:-1] > (self.spacing.longest or math.inf)
        if new is not None:
            cuts |= new[1:] != new[:-1]
        if times.item(0) <= measured_until:
            cuts |= np.diff(times <= measured_until)
        if times.item(0) < run.last:
            spans_before, covered = run.holes_of(times, 0.0)
            cuts |= (np.diff(spans_before) != 0) | np.diff(covered)
        edges = [0, *(cuts.nonzero()[0] + 1).tolist(), len(times)]
        return [(start, stop) for start, stop in pairwise(edges) if new is None or new[start]]

    def _add_late(self, key: str, piece: Piece, reach: float, outcome: Outcome) -> None:
        run = self.runs.of(key)
        before, after = run.neighbours(piece.first)
        segment = next((span.segment for span in (before, after) if span and span.segment), 0)
        if key != DATES:  # its date lies between those at the two ends of the hole
            ends = [(before.last, before.last_date)] if before else []
            ends += [(after.first, after.first_date)] if after else []
            positions, dates = np.array(ends).T
            piece.date, piece.segment = float(np.interp(piece.first, positions, dates)), segment
        piece.late, piece.reach, piece.previous = True, reach, copy.copy(before)
        piece.later_conditioning = after.conditioning if after else None
        own = (piece.first, piece.last) if piece.date is None else (piece.date, piece.date)
        outcome.gaps += run.insert(Span(piece.first, piece.last, segment, *own), reach, gaps=reach > 0)
        self.runs.keep(key, run)
        outcome.pieces.append(piece)

    def head(self) -> list[Any]:
        """What changes with every block, and so is saved with the state."""
        span, live = self.runs.live_span, self.live
        own = [live.position, live.period_ends, live.arrival_until, live.gap_reported]
        return [span and [span.last, span.last_date], self.spacing.state(), *own]

    def take_rows(self, channels: list[str]) -> dict[int, Row]:
        """The rest, for the table `streams`. The older spans have a row of their own, under the negative number."""
        recent, older = self.runs.take_rows()
        rows = {self.number: recent | {"segment": self.live.segment, "channels": channels}}
        return rows if older is None else rows | {-self.number: older}

    def restore(self, rows: Mapping[int, Row], head: list[Any]) -> None:
        self.runs.restore(rows[self.number], rows.get(-self.number, {}))
        self.live.segment = rows[self.number]["segment"]
        self._restore_head(head)

    def _restore_head(self, head: list[Any]) -> None:
        live = self.live
        last, spacing, live.position, live.period_ends, live.arrival_until, live.gap_reported = head
        self.spacing.restore(*spacing)
        if last and (span := self.runs.live_span):
            span.last, span.last_date = last

    def renumber(self) -> None:
        """For a stream that has lost a channel, since its checksums were of all of them."""
        self.number = self._next_number()
        self.runs.mark_unsaved()

    def split_off(self) -> "Stream":
        """A copy, for the channels that no longer come with the others."""
        other = Stream(self._next_number(), self._checksums, self._next_number)
        other.runs.update({key: Run([copy.copy(span) for span in run.spans]) for key, run in self.runs.items()})
        other.runs.present, other.live.segment = self.runs.present, self.live.segment
        other._restore_head(self.head())
        self.renumber()
        return other
