"""From a source's routed readings to its channel group: live samples are counted, late ones are set aside for the
next commit, and repeats are dropped."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.arrays import Integers
from drivers.block import Block
from monitor.conditioning.conditioner import Readings
from monitor.engine.alarms.lag import Progress
from monitor.engine.batch import Batch
from monitor.engine.clock import Moment
from monitor.engine.late_levels import around_hole
from monitor.engine.live import LiveGroup
from monitor.engine.pending import PendingCommit
from monitor.engine.routing import Routed
from monitor.engine.sequencing.pieces import Outcome, Piece
from monitor.engine.sequencing.sequencer import Sequencer
from monitor.history.records import LateBlock
from monitor.history.samples import Note
from monitor.signals.stamps import SEGMENT, stamps


class Intake:
    """That of one source."""

    def __init__(self, live: LiveGroup, sequencer: Sequencer, pending: PendingCommit) -> None:
        self.live, self.sequencer, self._group, self._pending = live, sequencer, live.group, pending
        self.batch = Batch(len(live.names))
        self.from_files = False
        self._lag = np.full(len(live.names), np.nan)  # of each channel's latest live sample, where it had a date

    def on_gap(self, channels: Integers, moment: Moment) -> None:
        """The source says that readings were lost. A stream with times or numbers sees for itself where."""
        certain = []
        for channel in channels.tolist():
            if (stream := self.sequencer.stream_of(channel)) and stream.runs.present:
                stream.live.gap_reported = True
            else:
                certain.append(channel)
        if certain:
            self.count_waiting(moment)
            self.live.on_gap(np.array(certain), moment)

    def on_readings(self, routed: Routed, block: Block, moment: Moment) -> None:
        for stream, own in self.sequencer.streams_of(routed.channels):
            channels, values, temperatures = routed
            if own is not None:
                channels, values = channels[own], values[self._group.conditioner.gauges.repeat(channels, own)]
                temperatures = {each: temperatures[each] for each in temperatures.keys() & channels.tolist()}
            outcome = stream.place(block, values, moment, from_files=self.from_files)
            self._note(outcome, channels, moment)
            for piece in outcome.pieces:
                part = Routed(
                    channels, values[:, piece.samples], {k: v[piece.samples] for k, v in temperatures.items()}
                )
                if piece.late:
                    self._set_aside(piece, part, block)
                else:
                    self._count(piece, part, block, moment)

    def count_waiting(self, moment: Moment) -> None:
        for readings in self.batch.take():
            self.live.on_samples(readings, moment)

    def timing(self) -> dict[str, Any]:
        """For the source's status."""
        dated = self._group.dated_by_sender(self._group.all)[self._group.has_counted()]
        kinds = {"sender" if each else "arrival" for each in dated.tolist()}
        dated_by = "mixed" if len(kinds) > 1 else next(iter(kinds), None)
        return {"dated_by": dated_by, "lag_seconds": self._age()}

    def progress(self) -> Progress:
        return Progress(self._group.counters.measured_seconds[self._group.planes.first], self._age())

    def _age(self) -> float | None:
        lags = self._lag[~np.isnan(self._lag)]
        return round(float(lags.max()), 3) if len(lags) else None

    def _note(self, outcome: Outcome, channels: Integers, moment: Moment) -> None:
        group = self._group
        if outcome.gaps or outcome.repeated:
            group.gaps[channels] = np.maximum(0, group.gaps[channels] + outcome.gaps)
            group.repeated[channels] = np.maximum(0, group.repeated[channels] + outcome.repeated)
        for channel in channels.tolist() if outcome.unplaced else ():
            self.live.on_unplaced(channel, outcome.unplaced, outcome.reason, moment)
        if outcome.news:
            self.live.log(channels.item(0), "clock", outcome.news, moment)

    def _count(self, piece: Piece, routed: Routed, block: Block, moment: Moment) -> None:
        channels, values, temperatures = routed
        if piece.new_period or piece.after_gap:
            self.count_waiting(moment)
            self._break(piece, channels, moment)
        if piece.seconds is None:
            sent = piece.last if block.times is not None and not block.numbers else block.time
            arrived = moment.uptime if self.live.silence.live else None
            seconds = self.live.timer.seconds(channels, values.shape[1], block.rate, sent, arrived, piece.after_gap)
        else:
            seconds = np.full(len(channels), piece.seconds)
        dated = piece.date is None
        dates = (piece.first, piece.last) if piece.date is None else (piece.date, piece.date)
        stamped = stamps(len(channels), *dates, piece.segment or 0, piece.first, dated)
        readings = Readings(channels, values, seconds, block.rate, temperatures, stamped)
        if not self.batch.fits(readings):
            self.count_waiting(moment)
        if dated or piece.new_period:  # only now, or what waited would seem to cover too little
            self._lag[channels] = moment.date - piece.last if dated else np.nan
            self._group.extend_dates(channels, *dates, dated=dated)
        if self.batch.add(readings, moment.uptime, urgent=self.live.may_raise_alarm(readings)):
            self.count_waiting(moment)

    def _break(self, piece: Piece, channels: Integers, moment: Moment) -> None:
        """Late samples can go only between two periods."""
        if piece.previous:
            self.live.samples.note(Note("hole", channels.tolist()))
            if piece.after_gap:
                self.live.on_end(channels, moment)
            piece.previous.conditioning = dict(self._conditioning(channels)) or None
        if piece.after_gap:
            self.live.on_gap(channels, moment)
        for row in self._group.planes.rows(channels).tolist() if piece.new_period else ():
            moved = piece.segment != self._group.stamps[self._group.planes.channel[row], SEGMENT]
            self.live.periods.close(row, at_once=bool(piece.previous or moved))
            if piece.previous:
                self.live.statistics.close(row)

    def _conditioning(self, channels: Integers) -> Iterator[tuple[str, Any]]:
        for channel in channels.tolist():
            if memory := self._group.conditioner.memory(channel):
                yield self.live.names[channel], memory

    def _set_aside(self, piece: Piece, routed: Routed, block: Block) -> None:
        channels, values, temperatures = routed
        gauges, count, readings = self._group.conditioner.gauges, values.shape[1], {}
        for channel, own in zip(channels.tolist(), np.split(values, gauges.starts(channels)[1:]), strict=True):
            readings[self.live.names[channel]] = (
                np.vstack([own, temperatures[channel]]) if channel in temperatures else own
            )
        before, present = piece.previous, dict(self._conditioning(channels))
        earlier = (before and before.conditioning) or present
        later = present | (piece.later_conditioning or {})
        conditioning = {name: around_hole(earlier[name], later.get(name)) for name in readings.keys() & earlier}
        late = LateBlock(
            readings,
            first=piece.first,
            last=piece.last,
            reach=piece.reach,
            segment=piece.segment,
            date=piece.date,
            rate=block.rate,
            seconds=count / block.rate if block.rate else piece.seconds or 0.0,
            conditioning=conditioning,
            continues=bool(before and before.conditioning and piece.first - before.last <= piece.reach),
            from_files=self.from_files,
        )
        self._pending.add_late(late)
