"""The signals that each channel is bound to, across restarts and changes of the configuration."""

from collections.abc import Iterator
from dataclasses import replace

from monitor.counting import Tally
from monitor.engine.inputs import SIMULATOR, ConfiguredInput
from monitor.engine.routing import THERMOMETER, ChannelInputs, Router
from monitor.history.assessment import INPUT
from monitor.history.audit import AuditTrail
from monitor.history.records import Saved
from monitor.settings.load import Settings
from monitor.signals import Columns, Part, State

_ADVICE = {
    "settings": "The damage so far was counted on the old settings. Put them back, or run `fatigue-monitor carry-on` "
    "(keep the total, and count on with the new ones) or `fatigue-monitor reassess` (work out the whole life anew "
    "with them).",
    "gauge": "Another signal or scaling may have another zero. Put the old one back, or run "
    "`fatigue-monitor carry-on` (the same part: keep the total, with no cycle across the change) or "
    "`fatigue-monitor reset` (a new part: start from zero).",
    "was simulated": "Simulated damage is no part of a real life. Give the monitor a new `state_dir`, or run "
    "`fatigue-monitor reset` for these channels. `carry-on` would keep it in the total.",
    "is simulated": "Simulated damage would be added to a real life. Put the source back, and give the simulator a "
    "`state_dir` of its own.",
}


class Wiring(Part):
    """The inputs of all channels. Their bindings are saved, and hold until the configuration names other signals.

    Such a change enters the assessment settings, so that it waits for the user's decision like any other.
    """

    def __init__(self, settings: Settings, saved: Saved, audit: AuditTrail) -> None:
        super().__init__(list(settings.channels))
        self._saved, self._audit = saved, audit
        self._channels = list(settings.channels.values())
        self._inputs = [ChannelInputs.of(*each) for each in settings.channels.items()]
        self._configured = [
            ConfiguredInput.of(name, each, settings.sources[each.source]) for name, each in settings.channels.items()
        ]
        topics = {name: getattr(source, "topic", None) for name, source in settings.sources.items()}
        self._thermometer_topics = [repr(topics.get(each.temperature_source or "")) for each in self._channels]
        self._as_saved = None in settings.sources.values()
        self._changes: dict[str, tuple[list[int | str], str, State]] = {}  # each with its kind, and the state before

    def router(self, source: str, *, live: bool) -> Router:
        pairs = list(zip(self._channels, self._inputs, strict=True))
        thermometers = [each.thermometer for channel, each in pairs if channel.temperature_source == source]
        inputs = [each for channel, each in pairs if channel.source == source]
        return Router(source, inputs, list(filter(None, thermometers)), live=live)

    def marked(self, settings: Settings) -> Settings:
        """After `restore`: the settings, in which each channel has the latest change of its input."""
        channels = dict(settings.channels)
        for name, channel in channels.items():
            if change := self._changes[name][0] if name in self._changes else self._accepted(name):
                channels[name] = channel.after_change_of_input(change)
        return replace(settings, channels=channels)

    def advice(self, changed: list[str]) -> Iterator[str]:
        """For the channels whose settings have changed."""
        kinds = {self._changes[name][1] if name in self._changes else "settings" for name in changed}
        return (text for kind, text in _ADVICE.items() if kind in kinds)

    def snapshot(self) -> Columns:
        bound = [[(each.signal, each.origin, each.name) for each in inputs.bindings] for inputs in self._inputs]
        columns: Columns = {"input": self._configured, "thermometer": self._thermometer_topics, "bound": bound}
        columns = {key: list(column) for key, column in columns.items()}
        for name, (change, _, before) in self._changes.items():
            if change != self._accepted(name):  # the configuration may yet be put back
                for key, column in columns.items():
                    column[self.names.index(name)] = before[key]
        return columns

    def restore(self, row: int, state: State) -> None:
        name, new, bindings = self.names[row], self._configured[row], self._inputs[row].bindings
        if "input" not in state:
            state = self._from_format_1(row, state)
        old, bound = ConfiguredInput(*state["input"]), [(origin, signal) for _, origin, signal in state["bound"]]
        if self._as_saved:
            new = self._configured[row] = old
            self._thermometer_topics[row] = state["thermometer"]
        of_source, of_signal = old.source_change(new, bound[0][0]), old.signal_change(new, name, bound)
        if not (of_source or of_signal):
            for binding, (signal, *own) in zip(bindings, state["bound"], strict=False):
                same_thermometer = (binding.signal, self._thermometer_topics[row]) == (signal, state["thermometer"])
                if binding.key != THERMOMETER or same_thermometer:
                    binding.origin, binding.name = own
            return
        was_read = any(signal is not None for _, signal in bound)  # or the total is all imported
        simulated = was_read and old.kind == SIMULATOR, new.kind == SIMULATOR
        kind = {(True, False): "was simulated", (False, True): "is simulated"}.get(simulated, "gauge")
        if (was_read or of_signal or kind != "gauge") and self._has_counted(name):
            text = " and ".join(filter(None, [of_source, of_signal]))
            text += " (the damage so far is simulated)" * (kind == "was simulated")
            self._changes[name] = [int((self._accepted(name) or [0])[0]) + 1, text], kind, state

    def _from_format_1(self, row: int, state: State) -> State:
        new, topic = self._configured[row], self._thermometer_topics[row]
        old = ConfiguredInput.of_format_1(state["configured"], self._saved.state.get("positions", {})) or new
        if old.kind is None and new.kind == SIMULATOR and old.source in self._saved.state.get("positions", {}):
            old = old._replace(kind="real")
        return {"input": old, "thermometer": state["configured"].endswith(topic) and topic, "bound": state["bound"]}

    def _accepted(self, name: str) -> list[int | str] | None:
        return self._audit.revision(name).assessed.get(INPUT) if self._audit.knows(name) else None

    def _has_counted(self, name: str) -> bool:
        """Or has a tare, which fits only the gauge that it was taken on."""
        recent = self._saved.recent.get(name)
        tallies = filter(None, [self._saved.past.get(name), recent and recent.tally])
        counted = any(Tally.from_bytes(tally).samples for tally in tallies)
        return counted or (self._audit.knows(name) and "tare" in self._audit.revision(name).assessed)
