"""The command that records an inspection, or takes one back."""

import math

from monitor import words
from monitor.daemon.commands import Inspected, UndoInspection
from monitor.daemon.correcting import Corrector
from monitor.engine.channel import Channel
from monitor.errors import UsageError
from monitor.fatigue.reliability import detection
from monitor.history.audit import InspectionRecord
from monitor.storage.forecast import history_parts

CLOCKS_DIFFER = 60.0  # seconds, between the command's and the monitor's


class Inspector(Corrector):
    """It changes no damage. The figures that rest on inspections are worked out anew after its commit."""

    async def _carry_out(self, running: bool) -> list[str]:
        if isinstance(self._command, UndoInspection):
            return [self._undo(self._command.undo)]
        assert isinstance(self._command, Inspected)
        channels = await self._commit_periods(self._command.channels, only_judged=running)
        records = [await self._record(channel, self._command) for channel in channels]
        return [self._enter(channel, record) for channel, record in zip(channels, records, strict=True)]

    async def _record(self, channel: Channel, command: Inspected) -> InspectionRecord:
        first = self._audit.life(channel.name)[0]
        now = max(self._engine.clock.now(), channel.sample_time or 0.0)  # after all that has been counted
        time = now if command.time is None else min(command.time, now)
        if (command.time or now) > now + CLOCKS_DIFFER:
            raise UsageError("that is in the future; enter an inspection once it has been done", "--at")
        parts = await self._store.call(lambda database: history_parts(database, first))
        if time < (start := min([first.start, *(each.start for each in parts.values())])):
            began = words.date(start, self._zone)
            raise UsageError(f"the history of {channel.name} begins later, at {began}; give a time since then", "--at")
        method = command.method.strip()
        record = InspectionRecord(channel.name, first.number, time, method, self._reason, command.depth, command.length)
        (self._check_nothing_found if record.depth is None else _check_crack)(channel, record)
        return record

    def _check_nothing_found(self, channel: Channel, record: InspectionRecord) -> None:
        try:
            detection(record.method)
        except ValueError as error:
            raise UsageError(str(error), "--method") from None
        for each in self._audit.inspections_of(channel.name):
            if each.depth is not None and each.time <= record.time:
                raise UsageError(
                    f"a crack of {each.depth:g} mm was found on {channel.name} at {words.date(each.time, self._zone)}; "
                    "give its present --depth, `reset` after a repair, or take that entry back with --undo"
                )
            if (each.time, each.method) == (record.time, record.method):  # it would get its credit twice
                raise UsageError(f"{channel.name} has this inspection already; see `fatigue-monitor events`")

    def _enter(self, channel: Channel, record: InspectionRecord) -> str:
        text = _described(record)
        table = "inspection" if record.depth is None else "crack"
        if not getattr(channel.settings, table):
            text += f" (no date follows from it until the channel has `{table}`)"
        if record.depth is not None and channel.settings.inspection:
            text += " (a cracked detail has no probability of failure by its S-N curve)"
        if self._dry_run:
            return f"{channel.name}: would be entered: {text}"
        self._audit.inspections.append(record)
        self._engine.pending.inspected.add(channel.name)
        return self._log(channel, f"inspection {len(self._audit.inspections)}, {text}")

    def _undo(self, number: int) -> str:
        if not 1 <= number <= len(self._audit.inspections):
            raise UsageError(f"there is no inspection {number}; `fatigue-monitor events` has their numbers", "--undo")
        record = self._audit.inspections[number - 1]
        (channel,) = self._channels([record.channel])
        if record.undone:
            raise UsageError(f"inspection {number} has been taken back already", "--undo")
        if self._dry_run:
            return f"{channel.name}: inspection {number} would be taken back ({_described(record)})"
        record.undone = True
        self._engine.pending.inspected.add(channel.name)
        return self._log(channel, f"inspection {number} is taken back ({_described(record)})")


def _check_crack(channel: Channel, record: InspectionRecord) -> None:
    """Any method will do, since no probability of detection is needed."""
    for flag, size in ("--depth", record.depth), ("--length", record.length):
        if size is not None and not 0 < size < math.inf:
            raise UsageError("give it in mm, above 0; leave it out if nothing was found", flag)
    if not record.method:
        raise UsageError("say how the crack was measured", "--method")
    try:
        if channel.settings.crack:
            record.size(channel.settings.crack.model)
    except ValueError as error:
        raise UsageError(
            f"{channel.name}: {error}", "--depth" if str(error).startswith("depth") else "--length"
        ) from None


def _described(record: InspectionRecord) -> str:
    found = "nothing" if record.depth is None else f"a crack {record.depth:g} mm deep"
    found += f" and {record.length:g} mm long" if record.length else ""
    return f"at {words.date(record.time)} by {record.method}: found {found}"
