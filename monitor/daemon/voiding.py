"""The commands that say what was load: void, its undoing, and confirm."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import partial

from monitor import words
from monitor.daemon.commands import Confirm, UndoVoid, Void, VoidCaptures
from monitor.daemon.correcting import Corrector
from monitor.daemon.cutting import Cut, interval_of_capture, plan_void
from monitor.daemon.recounting import Plan, recount_between_commits
from monitor.daemon.restating import restate, rows_of
from monitor.engine.channel import Channel
from monitor.errors import UsageError
from monitor.history.audit import VoidInterval
from monitor.history.records import Period, Restated, Suspect, SuspectState
from monitor.history.splitting import Interval
from monitor.storage.captures import Captures, Entry

MOST_WIDENING = 60.0  # seconds by which a void may grow, at either end, to take in whole periods


class Voider(Corrector):
    """Decides on intervals and on captured events."""

    async def _carry_out(self, running: bool) -> list[str]:
        match self._command:
            case Void(names, start, end):
                return await self._void(names, start, end)
            case UndoVoid(number):
                return await self._undo_void(number)
            case VoidCaptures(ids, names):
                return await self._decide(ids, names, "void")
            case Confirm(ids, names):
                return await self._decide(ids, names, "confirmed")
        raise AssertionError(self._command)

    async def _recount(self, plans: list[Plan]) -> None:
        await recount_between_commits(plans, self._engine, self._store, self._committer)

    async def _void(self, names: Sequence[str], start: float, end: float | None) -> list[str]:
        now = self._engine.clock.now()
        end = now if end is None else end
        if end > now + MOST_WIDENING:
            problem = f"it is only {words.date(now, self._zone)}, and what is yet to be measured cannot be void"
            raise UsageError(problem, "--to")
        if start >= end:
            raise UsageError("give a time before that of --to", "--from")
        return await self._void_intervals([(name, Interval(start, end), None) for name in dict.fromkeys(names)])

    async def _void_intervals(self, wanted: Sequence[tuple[str, Interval, Entry | None]]) -> list[str]:
        """Each is of another channel, and may be that of a capture."""
        plans, voids, up_to_now = [], [], []
        channels = await self._commit_periods([name for name, _, _ in wanted])
        for channel, (_, interval, capture) in zip(channels, wanted, strict=True):
            plans.append(plan := Plan(channel, self._lives(channel)))
            number = len(self._audit.voids) + len(plans)
            cut = await self._store.call(partial(plan_void, plan, interval, number))
            voids.append(void := _void_of(channel.name, cut, interval, self._zone))
            up_to_now += [channel] * cut.is_latest
            how = "in whole periods, for want of kept samples to cut them by" if cut.uncut else "cut at the times given"
            if capture:
                void.start, void.end = min(void.start, capture.start), max(void.end, capture.end)
                void.capture = capture.id
                how = f"capture {capture.id}" + f", {how}" * bool(cut.uncut)
            plan.summary = f"void {number}, {words.date(void.start)} to {words.date(void.end)}, {how}"
        await self._recount(plans)
        if not self._dry_run:
            self._audit.voids += voids
            for channel in up_to_now:
                channel.drop_held_readings()
        return self._apply(plans)

    async def _undo_void(self, number: int) -> list[str]:
        if not 1 <= number <= len(self._audit.voids) or (void := self._audit.voids[number - 1]).undone:
            raise UsageError(f"no void {number} is in force; `events` shows their numbers", "--undo")
        (channel,) = await self._commit_periods([void.channel], only_judged=True)
        if void.suspects:
            plan = Plan(channel, self._lives(channel), f"void {number} undone")
            suspects = await self._suspects(void.suspects, ())
            await self._change_states(plan, suspects, "undecided", await self._restated(channel, suspects, "undecided"))
            return self._apply([plan])
        if not (inside := [period.id for period in await self._periods(channel) if period.void == number]):
            problem = f"void {number} is from before the reset of {void.channel}, and no longer matters"
            raise UsageError(problem, "--undo")
        plans = [Plan(channel, self._lives(channel), f"void {number} undone", dict.fromkeys(inside))]
        await self._recount(plans)
        void.undone = not self._dry_run
        return self._apply(plans)

    async def _decide(self, ids: Sequence[str], names: Sequence[str], state: SuspectState) -> list[str]:
        await self._commit_periods([])
        entries = await self._store.call(lambda database: [*map(Captures(database).find, sorted({*ids} - {"all"}))])
        events = [each for each in entries if not each.suspect]
        undecided = ("counted", "confirmed") if state == "void" else ("counted",)
        if settled := next((each for each in events if each.state not in undecided), None):
            raise UsageError(f"{settled.id} is {settled.state} already; `captures` shows the decisions", "--capture")
        ids = [each.part_of or each.id for each in entries if each not in events] + ["all"] * ("all" in ids)
        suspects, lines = await self._suspects(ids, [each.name for each in self._channels(names)]), []
        if already := next((each for each in suspects if each.state == state), None):
            raise UsageError(f"{already.id} is {state} already; `captures` shows the decisions", "--capture")
        if events and state == "void":
            lines += await self._void_events(events)
        channels = await self._commit_periods([each.channel for each in suspects], only_judged=True)
        restated = [await self._restated(channel, suspects, state) for channel in channels]
        for channel, statistics in zip(channels, restated, strict=True):
            own = [each for each in suspects if each.channel == channel.name]
            what = f"the {own[0].kind} of {words.date(own[0].time)}, capture {own[0].id}"
            what = what if len(own) == 1 else f"{len(own):,} suspects, from {what}"
            summary = f"void {len(self._audit.voids) + 1}, {what}" if state == "void" else f"confirmed as load: {what}"
            await self._change_states(plan := Plan(channel, self._lives(channel), summary), own, state, statistics)
            if state == "void" and not self._dry_run:
                times = min(each.time for each in own), max(each.end for each in own)
                self._audit.voids.append(VoidInterval(channel.name, *times, suspects=[each.id for each in own]))
            lines += self._apply([plan])
        lines += map(self._confirm_event, events) if state == "confirmed" else ()
        return lines or ["No suspect is undecided; nothing was changed."]

    async def _void_events(self, events: Sequence[Entry]) -> list[str]:
        """Those that were never suspect: each is an interval."""
        if len({each.channel for each in events}) < len(events):
            raise UsageError("these are no suspects, so void those of one channel one at a time", "--capture")
        intervals = await self._store.call(lambda database: [interval_of_capture(each.id, database) for each in events])
        return await self._void_intervals(
            [(each.channel, own, each) for each, own in zip(events, intervals, strict=True)]
        )

    def _confirm_event(self, event: Entry) -> str:
        """One that was never suspect, so only the decision is new."""
        what = f"confirmed as load: the event of {words.date(event.time)}, capture {event.id}"
        if self._dry_run:
            return f"{event.channel}: {what}: no figure would change"
        self._engine.pending.changes.confirmed[event.id] = self._reason
        self._engine.pending.log_event(event.channel, "confirm", text := f"{what}. Reason: {self._reason}")
        return f"{event.channel}: {text}"

    async def _suspects(self, ids: Sequence[str], names: Sequence[str]) -> list[Suspect]:
        def matters(suspect: Suspect) -> bool:
            name = suspect.channel
            return name in self._engine.channels and suspect.revision >= self._audit.life(name)[0].number

        known = {each.id: each for each in await self._store.call(lambda database: database.suspects.of())}
        if "all" in ids:
            undecided = (each for each in known.values() if each.state == "undecided" and matters(each))
            return [each for each in undecided if not names or each.channel in names]
        for id in ids:
            if id not in known:
                raise UsageError(f"there is no suspect {id!r}; `fatigue-monitor captures` lists them", "--capture")
            if not matters(known[id]):
                problem = f"{id} is from before the reset of {known[id].channel}, or that is no longer configured"
                raise UsageError(f"{problem}; it no longer matters", "--capture")
        return [known[id] for id in dict.fromkeys(ids)]

    async def _restated(self, channel: Channel, suspects: Sequence[Suspect], state: SuspectState) -> list[Restated]:
        """The statistics, once these suspects have that state. Commits go on, so no plan may have been applied."""
        decisions = {each.id: state for each in suspects if each.channel == channel.name and not self._dry_run}
        found, committed = [], self._engine.clock.steady()
        for row in await self._store.call(partial(rows_of, channel.name, self._lives(channel), decisions)):
            found.append(await self._store.call(partial(restate, row)))
            waited = self._engine.clock.steady() - committed
            if self._engine.pending.has_alarm or waited >= self._engine.settings.monitor.commit_interval:
                await self._commit_periods([])
                committed += waited
        return [*filter(None, found)]

    async def _change_states(
        self, plan: Plan, suspects: Sequence[Suspect], state: SuspectState, statistics: list[Restated]
    ) -> None:
        plan.decisions = {each.id: state for each in suspects}
        await self._recount([plan])
        if self._dry_run:
            return
        self._engine.pending.changes.restated += statistics
        self._engine.pending.changes.decisions |= dict.fromkeys(plan.decisions, (state, self._reason))
        for void in self._audit.voids:
            if void.suspects and not void.undone:
                left = [id for id in void.suspects if id not in plan.decisions]
                void.suspects, void.undone = left or void.suspects, not left

    async def _periods(self, channel: Channel) -> list[Period]:
        """Of all planes of the part that is now in place, without their counts."""
        firsts = {plane: life[0].number for plane, life in self._lives(channel).items()}
        return await self._store.call(
            lambda database: [each for plane in firsts.items() for each in database.periods(*plane, counts=False)]
        )


def _void_of(channel: str, cut: Cut, interval: Interval, zone: tzinfo) -> VoidInterval:
    date, periods, (start, end, _) = partial(words.date, zone=zone), cut.periods, interval
    if not periods:
        raise UsageError(f"{channel} measured nothing from {date(start)} to {date(end)}; check the times")
    if number := next((period.void for period in periods if period.void), None):
        raise UsageError(f"that overlaps void {number} of {channel}; choose other times, or first run `void --undo`")
    void = VoidInterval(channel, min(period.start for period in periods), max(period.end for period in periods))
    if any(each.start < start - MOST_WIDENING or each.end > end + MOST_WIDENING for each in cut.uncut):
        raise UsageError(
            f"the history of {channel} is no longer so fine there, and cannot be cut by its samples; "
            "the least that can be void is "
            f"--from {date(void.start + 1)} --to {date(void.end - 1)} (try it with --dry-run)"
        )
    return void
