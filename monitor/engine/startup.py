"""Making a source's channel group from the configuration, and from what was saved."""

from monitor.conditioning.rosettes import plane_name
from monitor.engine.alarms.registry import AlarmRegistry
from monitor.engine.channel import as_counted
from monitor.engine.live import LiveGroup
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders.captures import Ranking
from monitor.history.assessment import DAMAGE_KEYS, SCALING, assessment_of, differences, tare_of
from monitor.history.audit import AuditTrail
from monitor.history.records import Revision, Saved
from monitor.settings.live_channel import LiveChannelSettings
from monitor.settings.load import Settings
from monitor.signals import SavedParts


def restore_group(
    source: str,
    settings: Settings,
    saved: Saved,
    parts: SavedParts,
    audit: AuditTrail,
    alarms: AlarmRegistry,
    ranking: Ranking,
    pending: PendingCommit,
) -> LiveGroup:
    """Takes the state that it uses out of `parts`."""
    channels = {name: channel.planes() for name, channel in settings.channels.items() if channel.source == source}
    planes = {plane_name(name, angle): each for name in channels for angle, each in channels[name].items()}
    for name, plane in planes.items():
        if not audit.knows(name):
            _begin_life(name, plane, audit, pending, logged=name in channels)
    counted = {
        name: {angle: as_counted(each, audit.revision(plane_name(name, angle))) for angle, each in own.items()}
        for name, own in channels.items()
    }
    live = LiveGroup(counted, settings, audit, alarms, ranking, pending)
    conditioner, counters = live.group.conditioner, live.group.counters

    rearranged = {name for name in channels if _gauges_rearranged(name, planes[name], parts, audit)}
    parts.move_into(conditioner.gauge_parts, skip=rearranged)
    parts.move_into({key: part for key, part in live.parts.items() if key not in conditioner.gauge_parts})
    for row, (name, plane) in enumerate(planes.items()):
        conditioner.tare.offset[row] = live.group.screen.tare[row] = tare_of(audit.revision(name).assessed)
        if recent := saved.recent.get(name):
            counters.restore_counts(row, saved.past.get(name), recent.tally)
            live.periods.chunks[row] = recent.chunks
        if news := audit.take_initial(name, plane):
            counters.set_initial_damage(row, audit.initial_damage(name))
            if name in channels:
                pending.log_event(name, "initial_damage", news)
    return live


def _begin_life(name: str, plane: LiveChannelSettings, audit: AuditTrail, pending: PendingCommit, logged: bool) -> None:
    assessment = assessment_of(plane)
    first = Revision(name, 1, pending.now(), "new", assessment, assessment)
    audit.put([first])
    pending.changes.revisions.append(first)
    if logged:  # in the event log, a channel's own name stands for all its planes
        pending.log_event(name, "start", "counting began")


def _gauges_rearranged(name: str, plane: LiveChannelSettings, parts: SavedParts, audit: AuditTrail) -> bool:
    """Then their saved state does not fit. It is kept until the user decides, in case the settings are put back."""
    if not (plane.is_derived or name in parts.names("derived")):
        return False
    return bool(set(differences(audit.revision(name).assessed, assessment_of(plane))) - DAMAGE_KEYS - SCALING)
