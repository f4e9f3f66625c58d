"""Which signal of a source's blocks belongs to which channel."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats, Integers
from drivers.block import Block, SignalTable, length
from drivers.retry import ThrottledLog
from drivers.text import suggest
from monitor.conditioning import units
from monitor.conditioning.filters import Cutoffs
from monitor.errors import UsageError
from monitor.settings.live_channel import LiveChannelSettings

log = logging.getLogger(__name__)

MISSING = -1  # in place of a signal's position
THERMOMETER = "temperature.signal"
STRAYS = 2  # messages of a second sender that raise no alarm, as when someone tries a publisher out
LONGEST_NAME = 100  # characters of a sender's text in an alarm


@dataclass(slots=True)
class SignalBinding:
    """A channel's connection to one signal. It holds on to the first that matches: two gauges taken in turn would
    look like one that swings between them."""

    channel: str
    signal: str | int | None
    unit: str = ""
    key: str = "signal"  # of the configuration
    origin: str | None = None
    name: str | None = None

    def find(self, block: Block) -> str | None:
        name = self._find_among(list(block.among or block.signals), block)
        return name if name in block.signals and (self.key == THERMOMETER or name not in block.borrowed) else None

    def _find_among(self, names: list[str], block: Block) -> str | None:
        if block.keyed and self.name is not None and not isinstance(self.signal, str):
            return self.name
        if isinstance(self.signal, int):
            return names[self.signal - 1] if self.signal <= len(names) else None
        wanted = self.channel if self.signal is None else self.signal
        for name in names:
            if wanted in (name, f"{block.origin}/{name}", f"{name} ({block.units.get(name)})"):
                return name
        return names[0] if len(names) == 1 and self.signal in (None, block.origin) else None


@dataclass(slots=True)
class ChannelInputs:
    """The signals that one channel reads."""

    gauges: list[SignalBinding]
    thermometer: SignalBinding | None = None
    cutoffs: Cutoffs = field(default_factory=dict)  # which the rate of its signals must allow

    @classmethod
    def of(cls, name: str, settings: LiveChannelSettings) -> "ChannelInputs":
        key, heat = "signals" if settings.signals else "signal", settings.temperature
        signals: Sequence[str | int | None] = settings.signals or (settings.signal,)
        gauges = [SignalBinding(name, each, settings.known_unit, key) for each in signals]
        return cls(gauges, SignalBinding(name, heat.signal, key=THERMOMETER) if heat else None, settings.cutoffs)

    @property
    def bindings(self) -> list[SignalBinding]:
        return [*self.gauges, self.thermometer] if self.thermometer else self.gauges


class Routed(NamedTuple):
    """A block's readings for those channels that have the same number of them."""

    channels: Integers  # their numbers in the group
    values: Floats  # a row for each of their gauges
    temperatures: dict[int, Floats]  # by channel, where one came with each reading


@dataclass(slots=True)
class _Route:
    """Where the readings of a `Routed` lie, by their positions among a block's signals."""

    channels: list[int] = field(default_factory=list)
    gauges: list[int] = field(default_factory=list)
    temperatures: dict[int, int] = field(default_factory=dict)
    filtered: dict[int, int] = field(default_factory=dict)  # the first row of each channel that has a filter
    incomplete: bool = False
    whole: bool = False  # the gauges are all the signals, in their order, and no reading has to be replaced


class _Plan(NamedTuple):
    """What to do with blocks of one shape."""

    routes: list[tuple[_Route, Integers, Integers]]  # each with its channels and gauges as arrays
    thermometers: list[tuple[str, int]]  # the channel and position of those that are not sampled with its gauges
    unmatched: str  # what the blocks hold, if no channel takes anything of their messages
    stray: bool  # a channel would take them, but follows another sender


class Router:
    """Routes the blocks of one source. `channels` are those of its group, in order; `thermometers` may be of any."""

    def __init__(
        self, source: str, channels: Sequence[ChannelInputs], thermometers: Sequence[SignalBinding], *, live: bool
    ) -> None:
        self._source, self._channels, self._thermometers, self.live = source, channels, thermometers, live
        self._plans: dict[tuple[object, ...], _Plan] = {}
        self._warnings = ThrottledLog(log)
        self._unmatched, self._example, self._strays = 0, "", 0

    def route(self, block: Block) -> tuple[list[Routed], list[tuple[str, Floats]]]:
        """The readings of the gauges; and those of thermometers that are not sampled with them, by channel name."""
        table = block.signals.array.T if isinstance(block.signals, SignalTable) else None
        signals = list(block.signals.values()) if table is None else table
        lengths = [] if table is not None else [len(signal) for signal in signals]
        alike = tuple(map(lengths.index, lengths)) if len(set(lengths)) > 1 else ()
        if (shape := (block.origin, alike, tuple(block.among), *block.signals)) not in self._plans:
            if len(self._plans) > 4 * len(self._channels) + 1000:
                self._plans.clear()
            self._plans[shape] = self._plan(block, alike or (0,) * len(signals))
        plan, routed = self._plans[shape], []
        if plan.unmatched and length(block):
            self._unmatched += 1
            self._strays += plan.stray
            if not plan.stray or self._strays > STRAYS:
                self._example = plan.unmatched
        for route, channels, gauges in plan.routes:
            if not len(first := signals[route.gauges[0]]):
                continue
            if table is None:
                values = np.array([first if at == MISSING else signals[at] for at in route.gauges], dtype=np.float64)
            elif route.whole:
                values = np.ascontiguousarray(table)  # mostly without a copy
            else:
                values = np.ascontiguousarray(table[gauges])
            if route.incomplete:
                values[gauges == MISSING] = np.nan
            for channel, row in route.filtered.items():
                if not self._can_filter(self._channels[channel], block):
                    values[row] = np.nan
            routed.append(Routed(channels, values, {each: signals[at] for each, at in route.temperatures.items()}))
        return routed, [(name, signals[at]) for name, at in plan.thermometers]

    def take_unmatched(self) -> tuple[int, str]:
        """How many messages no channel has taken since the last call; and what one held, if that calls for an alarm."""
        taken, self._unmatched, self._example = (self._unmatched, self._example), 0, ""
        return taken

    def channels_on(self, origin: str) -> Integers:
        return np.flatnonzero([inputs.gauges[0].origin == origin for inputs in self._channels])

    def _plan(self, block: Block, lengths: Sequence[int]) -> _Plan:
        """A gauge that is missing, or has another length, cannot be matched sample by sample: it reads as NaN."""
        positions = {name: at for at, name in enumerate(block.signals)}

        def find(binding: SignalBinding) -> int:
            name = self._connect(binding, block)
            return MISSING if name is None else positions[name]

        routes: defaultdict[int, _Route] = defaultdict(_Route)
        firsts = [find(inputs.gauges[0]) for inputs in self._channels]
        apart = {each.channel: at for each in self._thermometers if (at := find(each)) != MISSING}
        for channel, (inputs, first) in enumerate(zip(self._channels, firsts, strict=True)):
            if first == MISSING:
                continue
            name, route = inputs.gauges[0].channel, routes[lengths[first]]
            if inputs.cutoffs:
                route.filtered[channel] = len(route.gauges)
            if name in apart and lengths[apart[name]] == lengths[first]:
                route.temperatures[channel] = apart.pop(name)
            route.channels.append(channel)
            others = map(find, inputs.gauges[1:])
            route.gauges += [first, *(at if lengths[at] == lengths[first] else MISSING for at in others)]
            route.incomplete |= MISSING in route.gauges[-len(inputs.gauges) :]
        for route in routes.values():
            route.whole = route.gauges == list(range(len(positions))) and not route.filtered
        arrays = [(route, np.array(route.channels), np.array(route.gauges)) for route in routes.values()]
        borrowed = {positions[name] for name in block.borrowed}
        thermometers = [(name, at) for name, at in apart.items() if at not in borrowed]
        return _Plan(arrays, thermometers, *(("", False) if arrays or thermometers else self._no_match(block)))

    def _no_match(self, block: Block) -> tuple[str, bool]:
        """As in `_Plan`. A message that came as several blocks is judged whole, and counted with its first signal."""
        if not (names := list(block.among or block.signals)) or names[0] not in block.signals:
            return "", False
        whole = _whole(block) if block.among else block
        bindings = [*(inputs.gauges[0] for inputs in self._channels), *self._thermometers]
        followed = {each.origin for each in bindings if each.find(whole)}
        if followed & {None, block.origin}:
            return "", False
        signals = ", ".join(repr(name[:LONGEST_NAME]) for name in names[:3]) + ", ..." * (len(names) > 3)
        return f"such as {signals}" + (f" from {block.origin[:LONGEST_NAME]!r}" if block.origin else ""), bool(followed)

    def _can_filter(self, inputs: ChannelInputs, block: Block) -> bool:
        key = max(inputs.cutoffs, key=inputs.cutoffs.__getitem__)
        if block.rate and inputs.cutoffs[key] < block.rate / 2 * (1 - 1e-6):
            return True
        name, hint = inputs.gauges[0].channel, "a filter needs the rate of the samples; give the source's `rate`"
        if block.rate:
            hint = f"give a cut-off below {block.rate / 2:g} Hz, half the rate of the samples"
        if not self.live:
            raise UsageError(hint, f"channels.{name}.{key}")
        self._warnings.warn("channel %r rejects its readings because of `%s`: %s", name, key, hint)
        return False

    def _connect(self, binding: SignalBinding, block: Block) -> str | None:
        name = binding.find(block)
        if name is None:
            self._missing(binding, block)
            return None
        if binding.origin not in (None, block.origin):
            self._warnings.warn(
                "channel %r follows %r and ignores %r, which also matches; say which is meant: signal = %r",
                *(
                    binding.channel,
                    binding.origin,
                    block.origin,
                    name if name == block.origin else f"{block.origin}/{name}",
                ),
            )
            return None
        if binding.unit and (sent := units.canonical(block.units.get(name, ""))) not in (None, binding.unit):
            log.warning(
                "channel %r is read as %s, but its source says %s; check `unit`", binding.channel, binding.unit, sent
            )
        if block.keyed and binding.signal is None and binding.name is None and name != binding.channel:
            log.warning(
                "channel %r takes %r, the first signal to come alone; give `signal` to be sure", binding.channel, name
            )
        binding.origin, binding.name = block.origin, name
        return name

    def _missing(self, binding: SignalBinding, block: Block) -> None:
        if block.among and binding.find(_whole(block)):
            return
        wanted = binding.channel if binding.signal is None else binding.signal
        hint = f"source {self._source!r} sent no signal {wanted!r}; {suggest(wanted, list(block.signals)[:50])}"
        if not self.live and block.signals:  # its samples can wait until that is fixed
            raise UsageError(hint, f"channels.{binding.channel}.{binding.key}")
        if binding.origin in (None, "") and block.signals and not block.origin and not (block.keyed and binding.name):
            self._warnings.warn("channel %r: %s", binding.channel, hint)


def _whole(block: Block) -> Block:
    """With the names of all the signals that it came among."""
    return replace(block, signals=dict.fromkeys(block.among, np.empty(0)), borrowed=())
