"""The steps that the commands share which change a lifetime total. None deletes anything.

They commit what the channels have counted, make a plan for each plane, recount the stored periods by that plan, and
put the result in the place of the past. The next commit saves it.
"""

from collections.abc import Sequence
from functools import partial

from drivers.text import suggest
from monitor import words
from monitor.daemon.commands import Correction, Reset
from monitor.daemon.committer import Committer
from monitor.daemon.recounting import Plan, apply_plan, recount_stored
from monitor.engine.channel import Channel
from monitor.engine.engine import Engine
from monitor.errors import UsageError
from monitor.history.records import Revision
from monitor.storage.store import Store


class Corrector:
    """Carries out one command. Its methods return the lines of the reply, or raise UsageError and change nothing."""

    def __init__(self, engine: Engine, store: Store, committer: Committer, command: Correction) -> None:
        self._engine, self._audit, self._store, self._committer = engine, engine.audit, store, committer
        self._command, self._reason, self._dry_run = command, command.reason.strip(), command.dry_run
        self._zone = engine.settings.monitor.timezone

    async def run(self, running: bool) -> list[str]:
        if not self._reason:
            raise UsageError("say why, for the event log", "--reason")
        self._engine.count_waiting()
        return [words.in_zone(line, self._zone) for line in await self._carry_out(running)]

    async def _carry_out(self, running: bool) -> list[str]:
        raise NotImplementedError

    def _channels(self, names: Sequence[str]) -> list[Channel]:
        known = self._engine.channels
        for name in names:
            if name not in known:
                raise UsageError(f"there is no channel {name!r}; {suggest(name, known)}", "--channel")
        return [known[name] for name in dict.fromkeys(names)]

    def _lives(self, channel: Channel) -> dict[str, list[Revision]]:
        return {plane: self._audit.life(plane) for plane in channel.planes}

    async def _commit_periods(self, names: Sequence[str], *, only_judged: bool = False) -> list[Channel]:
        """Put all that these channels have counted into stored periods, or all but what awaits a verdict."""
        for channel in (channels := self._channels(names)):
            if only_judged:
                channel.close_judged()
            else:
                channel.close_period()
        self._engine.pending.state_changed |= bool(channels)  # also if only their statistics were open
        if not await self._committer.commit():
            raise UsageError("the store cannot be written, so nothing was changed; repair the disk, and try again")
        return channels

    async def _recount(self, plans: list[Plan]) -> None:
        """In the store's thread. Counting goes on meanwhile."""
        for plan in plans:
            await self._store.call(partial(recount_stored, plan))

    def _apply(self, plans: list[Plan]) -> list[str]:
        lines = []
        for plan in plans:
            channel, before = plan.channel, plan.channel.damage
            if self._dry_run:
                after = plan.damage + (
                    0 if isinstance(self._command, Reset) else self._audit.initial_damage(channel.name)
                )
                lines.append(f"{channel.name}: {plan.summary}: damage would go from {before:.6g} to {after:.6g}")
                continue
            apply_plan(plan, self._engine)
            lines.append(self._log(channel, f"{plan.summary}: damage was {before:.6g} and is {channel.damage:.6g}"))
        return lines or ["The total already rests on these settings; nothing was changed."]

    def _log(self, channel: Channel, what: str) -> str:
        self._engine.pending.log_event(channel.name, self._command.name, text := f"{what}. Reason: {self._reason}")
        return f"{channel.name}: {text}"
