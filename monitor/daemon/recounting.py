"""Recounting a channel's stored periods in another thread, while counting goes on."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from monitor.daemon.committer import Committer
from monitor.engine.channel import Channel, NewHistory
from monitor.engine.engine import Engine
from monitor.history.records import Amendment, Period, Revision, Rewrite, Suspect, SuspectState
from monitor.history.recount import Recount, add_period, recount
from monitor.history.samples import Checkpoint
from monitor.storage.database import Database
from monitor.storage.spool import Spool
from monitor.storage.store import Store, StoreError

MANY_PERIODS = 1000  # fewer are recounted too quickly to hold up a commit
ALARM_POLL = 0.02  # seconds


@dataclass
class Plan:
    """What is to become of one channel's past, and then the result of recounting it."""

    channel: Channel
    revisions: dict[str, list[Revision]]  # by plane
    summary: str = ""
    voids: dict[int | None, int | None] = field(default_factory=dict)  # the new `void` of periods, by their id
    decisions: dict[str, SuspectState] = field(default_factory=dict)  # the new state of suspects, by their id
    states: dict[str, SuspectState] = field(default_factory=dict)  # of all its suspects
    suspects: dict[str, Suspect] = field(default_factory=dict)  # as they were stored
    replaced: dict[int, list[Period]] = field(default_factory=dict)
    """By id, what takes the place of a stored period. The new ones have negative ids, until they are stored."""
    rewrite: Rewrite = field(default_factory=Rewrite)
    spooled: Callable[[], Rewrite] | None = None  # then `rewrite` has only what is outdated
    conditioning: Checkpoint | None = None  # to go on from
    recounts: dict[str, Recount] = field(default_factory=dict)
    amendments: list[Amendment] = field(default_factory=list)

    @property
    def damage(self) -> float:
        return max(each.damage for each in self.recounts.values())


async def recount_between_commits(plans: Sequence[Plan], engine: Engine, store: Store, committer: Committer) -> None:
    """Long lives are read in a thread of their own, so that commits and alarms need not wait. Raises StoreError.

    Not for plans with new revisions: the periods that are stored meanwhile would belong to none of them.
    """
    # Another channel's recount that has been applied must be saved with this one, and with the command's reply.
    is_long = not engine.pending.changes.revisions and await store.call(partial(_periods_in, plans)) >= MANY_PERIODS
    trials = [replace(plan, recounts={}, amendments=[], rewrite=Rewrite()) for plan in plans if is_long]
    if trials:
        job, committed = asyncio.ensure_future(store.read(partial(_try, trials))), time.monotonic()
        while not (await asyncio.wait([job], timeout=ALARM_POLL))[0]:
            if engine.pending.has_alarm or time.monotonic() - committed >= engine.settings.monitor.commit_interval:
                committed = time.monotonic()
                await committer.commit()
        bases = job.result()
        if committer.unsaved:
            raise StoreError("the store cannot be written")
    for at, plan in enumerate(plans):
        if trials and bases[at] == await store.call(partial(_basis, plan)):
            vars(plan).update(vars(trials[at]))
        else:
            await store.call(partial(recount_stored, plan))


def _periods_in(plans: Sequence[Plan], database: Database) -> int:
    return sum(database.period_count(plane) for plan in plans for plane in plan.revisions)


def _try(plans: Sequence[Plan], database: Database) -> list[object]:
    """Recounts them, and returns the basis of each."""
    for plan in plans:
        recount_stored(plan, database)
    return [_basis(plan, database) for plan in plans]


def _basis(plan: Plan, database: Database) -> object:
    """All that a recount rests on which a commit may change. Stored periods are only added to, until the next merge."""
    return _periods_in([plan], database), database.suspects.of(plan.channel.name)


def recount_stored(plan: Plan, database: Database) -> None:
    plan.suspects = {each.id: each for each in database.suspects.of(plan.channel.name)}
    plan.states = {id: each.state for id, each in plan.suspects.items()} | plan.decisions
    for plane, life in plan.revisions.items():
        stored = list(database.periods(plane, life[0].number, counts=False))
        periods = (
            each._replace(void=plan.voids[each.id]) if each.id in plan.voids else each
            for period in stored
            for each in (plan.replaced[period.id] if period.id in plan.replaced else [database.period(period.id or 0)])
        )
        result = plan.recounts[plane] = recount(life, periods, plan.channel.planes[plane], plan.states)
        for period in (each for old in stored for each in plan.replaced.get(old.id or 0, [old])):
            damage, void = result.added.get(period.id or 0, period.damage), plan.voids.get(period.id, period.void)
            if (period.id or 0) < 0:
                plan.rewrite.periods.append(period._replace(id=None, damage=damage, void=void))
            elif abs(damage - period.damage) > 1e-9 * damage or void != period.void:  # less is only rounding
                plan.amendments.append(Amendment(period.id or 0, damage, void))


def move_to_spool(plan: Plan, spool: Spool) -> None:
    """After `recount_stored`. A week of a thousand channels would not fit into memory."""
    plan.spooled, plan.rewrite = spool.put(plan.rewrite), Rewrite(outdated=plan.rewrite.outdated)
    plan.replaced = {id: [] for id in plan.replaced}


def apply_plan(plan: Plan, engine: Engine, *, corrected: bool = True) -> None:
    """Periods that have been closed meanwhile follow the stored ones, in the plan's latest revision."""
    changes, results = engine.pending.changes, plan.recounts.values()
    if plan.channel.is_shifted or any(each.shift for each in results):
        plan.channel.close_judged()
    periods, states = changes.periods, {id: each.state for id, each in changes.suspects.items()} | plan.states
    for at, period in enumerate(periods):
        if result := plan.recounts.get(period.channel):
            revision = plan.revisions[period.channel][-1]
            added = add_period(result, period, revision, plan.channel.planes[period.channel], states)
            periods[at] = period._replace(revision=revision.number, damage=added)
    withdrawn = [id for each in results for id in each.withdrawn]
    changes.decisions |= dict.fromkeys(withdrawn, ("withdrawn", None))
    name, part = plan.channel.name, plan.revisions[plan.channel.name][0].number
    own = [
        each for each in (plan.suspects | changes.suspects).values() if each.channel == name and each.revision >= part
    ]
    undecided = [each for each in own if states[each.id] == "undecided" and each.id not in withdrawn]
    plan.channel.on_decided([*plan.decisions, *withdrawn], undecided)
    histories = {plane: NewHistory(plan.revisions[plane], each) for plane, each in plan.recounts.items()}
    engine.replace_history(plan.channel.name, histories, plan.amendments, corrected=corrected)
    if plan.conditioning:
        engine.resume(plan.channel.name, plan.conditioning)
    if plan.replaced:
        changes.removed += plan.replaced
        changes.rewrites.append(plan.spooled or (lambda: plan.rewrite))
    for outdated in plan.rewrite.outdated:
        changes.fragments[:] = [each for each in changes.fragments if not outdated.holds(each)]
    engine.pending.recounted.update(histories)
    engine.stale.pop(plan.channel.name, None)
