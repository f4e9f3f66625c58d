"""The commands that begin a revision: tare, reset, carry on and reassess."""

from collections.abc import Sequence
from functools import partial

from monitor.daemon.commands import CarryOn, Reassess, Reset, Tare
from monitor.daemon.correcting import Corrector
from monitor.daemon.reassessing import Reassessment
from monitor.daemon.recounting import Plan, move_to_spool, recount_stored
from monitor.engine.channel import Channel
from monitor.errors import UsageError
from monitor.history import revisions
from monitor.history.assessment import assessment_of
from monitor.history.records import Revision
from monitor.history.recount import stress_factor
from monitor.storage.database import Database
from monitor.storage.spool import Spool

MOST_UNSEEN = 0.005  # of the total; with the grouping of cycles, a reassessment stays within 1%
MOST_DOUBT = 0.005  # of the total, from the grouping of means


class Reviser(Corrector):
    """Puts a channel's life on another zero, another part or other settings."""

    async def _carry_out(self, running: bool) -> list[str]:
        match self._command:
            case Tare(names):
                return self._tare(names, running)
            case Reset(names):
                return await self._reset(names)
            case CarryOn(names):
                return await self._carry_on(names)
            case Reassess(names) if not running:  # see `Reloader`
                return await self._reassess(names)
        raise UsageError("this monitor was not started from a configuration file; stop it first")

    def _tare(self, names: Sequence[str], running: bool) -> list[str]:
        """It never waits, so that no sample falls between the two zeros."""
        channels, lines = self._channels(names or list(self._engine.channels)), []
        means = [_mean_to_tare(channel, running) for channel in channels]
        for channel, mean in zip(channels, means, strict=True):
            level = f"{mean:.6g} MPa, the average {'just now' if running else 'just before the monitor stopped'},"
            if self._dry_run:
                lines.append(f"{channel.name}: {level} would become zero")
            else:
                self._engine.replace_history(channel.name, channel.tared(self._engine.clock.now()))
                lines.append(self._log(channel, f"tared: {level} is now zero"))
        return lines

    async def _reset(self, names: Sequence[str]) -> list[str]:
        channels = await self._commit_periods(names)
        plans = [Plan(each, self._revised(each, revisions.replaced), "reset, for a new part") for each in channels]
        await self._recount(plans)
        for plan in plans:
            if self._audit.initial_damage(plan.channel.name) and not self._dry_run:
                plan.summary += " (the initial damage was the old part's, and no longer counts)"
                for plane in plan.revisions:
                    self._audit.initial[plane].spent = True
        return self._apply(plans)

    async def _carry_on(self, names: Sequence[str]) -> list[str]:
        changes = self._engine.changed_settings()
        plans = [
            Plan(channel, self._revised(channel, revisions.carried_on), f"carried on with {changes[channel.name]}")
            for channel in await self._commit_periods(names or list(changes))
            if channel.name in changes
        ]
        await self._recount(plans)
        return self._apply(plans)

    async def _reassess(self, names: Sequence[str]) -> list[str]:
        changes, plans = self._engine.changed_settings(), []
        channels = [
            each
            for each in await self._commit_periods(names or list(changes or self._engine.channels))
            if each.name in changes or self._revised(each, revisions.reassessed) != self._lives(each)  # once carried on
        ]
        spool = await self._store.call(lambda _: Spool(self._store.folder))
        for channel in channels:
            summary = f"reassessed with {changes.get(channel.name, 'the present settings')}"
            plans.append(plan := Plan(channel, self._lives(channel), summary))
            if self._audit.initial_damage(channel.name):
                plan.summary += " (the initial damage is left as it is)"
            await self._store.call(partial(_reassess, plan, spool, self._engine.clock.now()))
            _require_accuracy(plan)
        return self._apply(plans)

    def _revised(self, channel: Channel, rule: revisions.Rule) -> dict[str, list[Revision]]:
        now, planes = self._engine.clock.now(), channel.planes
        try:
            return {name: rule(self._audit.life(name), assessment_of(plane), now) for name, plane in planes.items()}
        except UsageError as error:
            raise UsageError(error.hint, f"channels.{channel.name}") from None


def _reassess(plan: Plan, spool: Spool, now: float, database: Database) -> None:
    reassessment = Reassessment(plan, database, now)
    try:
        reassessment.plan()
    except UsageError as error:
        raise UsageError(error.hint, f"channels.{plan.channel.name}") from None
    recount_stored(plan, database)
    plan.summary += f"; {reassessment.summary()}"
    move_to_spool(plan, spool)


def _require_accuracy(plan: Plan) -> None:
    for plane, result in plan.recounts.items():
        if result.unseen > MOST_UNSEEN * plan.damage:
            life = plan.revisions[plane]
            gate = max(revision.counted["gate"] * abs(stress_factor(revision)) for revision in life[:-1] or life)
            raise UsageError(
                f"ranges below {gate:.12g} MPa were never counted, and could now matter; "
                f"reassess with gate = {gate:.12g} or more, and then lower it with `carry-on`",
                f"channels.{plan.channel.name}.gate",
            )
        if abs(result.doubt) > MOST_DOUBT * plan.damage:
            raise UsageError(
                "the stored means are too coarse to give the past damage within 1% under this model, as happens "
                "very near its limit; check its constants and `prestress`, or use `carry-on`",
                f"channels.{plan.channel.name}.mean_stress",
            )


def _mean_to_tare(channel: Channel, running: bool) -> float:
    if channel.changed_settings:
        raise UsageError(
            f"the settings of {channel.name} have changed; first run `carry-on` or `reassess`, or put them back"
        )
    if (mean := channel.running_mean(saved_will_do=not running)) is None:
        raise UsageError(
            f"{channel.name} is silent, so its level is unknown and nothing was tared; "
            "try again once it is measuring, or name the others with --channel"
        )
    return mean
