"""What people have decided about a channel's life: its revisions, voids, inspections and initial damage."""

from dataclasses import asdict, dataclass, field
from typing import Any

from monitor.errors import UsageError
from monitor.fatigue.crack import Crack, CrackSize
from monitor.history.assessment import Assessment, describe_change
from monitor.history.records import Revision
from monitor.settings.live_channel import LiveChannelSettings


@dataclass
class VoidInterval:
    """An interval that is left out of the total, and whose periods bear its number. Or only these `suspects` in it."""

    channel: str
    start: float
    end: float
    undone: bool = False
    suspects: list[str] = field(default_factory=list)
    capture: str | None = None  # the event whose interval it is


@dataclass
class Initial:
    """The damage that a part had before monitoring began."""

    damage: float = 0.0
    reason: str | None = None
    spent: bool = False  # it belonged to a part that has been replaced


@dataclass
class InspectionRecord:
    """An inspection, by its date: the damage until then may yet be corrected. Without a `depth` it found nothing."""

    channel: str
    part: int  # the first revision of the part that was inspected
    time: float
    method: str
    reason: str
    depth: float | None = None  # mm
    length: float | None = None  # along the surface, from tip to tip
    undone: bool = False

    def size(self, crack: Crack) -> CrackSize:
        """Raises ValueError for one that does not fit the geometry."""
        return crack.geometry.size(self.depth or 0.0, self.length and self.length / 2)


class AuditTrail:
    """Those of all planes, by the names under which they are stored."""

    def __init__(self, revisions: list[Revision], state: dict[str, Any]) -> None:
        self._revisions: dict[str, dict[int, Revision]] = {}
        self.put(revisions)
        self.voids = [VoidInterval(**void) for void in state.get("voids", [])]  # numbered from 1
        self.inspections = [InspectionRecord(**each) for each in state.get("inspections", [])]  # likewise
        self.initial = {name: Initial(**initial) for name, initial in state.get("initial", {}).items()}
        self.last_import: str | None = state.get("last_import")

    def snapshot(self) -> dict[str, Any]:
        return {
            "voids": [asdict(void) for void in self.voids],
            "inspections": [asdict(each) for each in self.inspections],
            "last_import": self.last_import,
            "initial": {name: asdict(initial) for name, initial in self.initial.items()},
        }

    def put(self, revisions: list[Revision]) -> None:
        for revision in revisions:
            self._revisions.setdefault(revision.channel, {})[revision.number] = revision

    def assessments(self) -> dict[tuple[str, int], Assessment]:
        """What each revision of each plane was counted on."""
        return {(name, number): each.counted for name, own in self._revisions.items() for number, each in own.items()}

    def knows(self, channel: str) -> bool:
        return channel in self._revisions

    def revision(self, channel: str, number: int | None = None) -> Revision:
        """The present one, unless another is named."""
        own = self._revisions[channel]
        return own[number] if number else next(reversed(own.values()))

    def revisions(self, channel: str) -> list[Revision]:
        return list(self._revisions[channel].values())

    def life(self, channel: str) -> list[Revision]:
        """The revisions of the part that is now in place."""
        revisions = self.revisions(channel)
        return revisions[max(index for index, revision in enumerate(revisions) if revision.link == "new") :]

    def inspections_of(self, channel: str) -> list[InspectionRecord]:
        """Those that stand, of the part that is now in place, in order of time."""
        part = channel, self.life(channel)[0].number
        own = [each for each in self.inspections if (each.channel, each.part) == part and not each.undone]
        return sorted(own, key=lambda each: each.time)

    def change(self, channel: str, assessment: Assessment) -> str:
        """How `assessment` differs from that of the channel's total, in words; empty if it does not."""
        return describe_change(self.revision(channel).assessed, assessment) if self.knows(channel) else ""

    def initial_damage(self, channel: str) -> float:
        initial = self.initial.get(channel, Initial())
        return 0.0 if initial.spent else initial.damage

    def take_initial(self, channel: str, settings: LiveChannelSettings) -> str | None:
        """Follow the configuration's `initial_damage`. If that is news, the words for the event log."""
        known, before = self.initial.get(channel, Initial()), self.initial_damage(channel)
        if settings.initial_damage is None:
            if before:
                hint = f"it was {before:g}; put it back, or write initial_damage = 0 with an initial_damage_reason"
                raise UsageError(hint, f"channels.{channel}.initial_damage")
            return None
        if (settings.initial_damage, settings.initial_damage_reason) == (known.damage, known.reason):
            return None
        if known.spent and settings.initial_damage == known.damage > 0:
            hint = f"{known.damage:g} was that of the part before the reset; remove it, or give the new part's"
            raise UsageError(hint, f"channels.{channel}.initial_damage")
        self.initial[channel] = Initial(settings.initial_damage, settings.initial_damage_reason)
        return f"initial damage set from {before:g} to {settings.initial_damage:g}: {settings.initial_damage_reason}"
