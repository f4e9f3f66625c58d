"""What a running monitor learns from the minutes of its signals: slow damage, and gauges that have come loose."""

from collections.abc import Callable

import numpy as np

from drivers.arrays import Integers
from monitor.conditioning.faults import BITS
from monitor.engine.group import ChannelGroup
from monitor.engine.loose import LooseCheck
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.engine.recorders.minutes import MinuteRecorder, Tables, minutes_of
from monitor.engine.slow import SlowDamage
from monitor.signals import Columns, State
from monitor.words import slow_damage


class DriftRecorder(Recorder):
    """The slow share is of the damage that was counted live since the latest correction."""

    saved = "damage", "told"

    def __init__(self, group: ChannelGroup, tell: Callable[[int, str], None]) -> None:
        """`tell` gets a channel and the words, when much of its damage first turns out to be slow."""
        super().__init__(group.counters.names)
        self._group, self._tell, settings = group, tell, group.counters.settings
        self._minutes = MinuteRecorder(self.names, self._on_minutes)
        self._loose = LooseCheck(self.names, group.planes.channel.tolist(), settings)
        self._slow = [SlowDamage(each) for each in settings]
        self.damage, self.told = np.zeros(len(self.names)), np.zeros(len(self.names), bool)

    @property
    def parts(self) -> dict[str, MinuteRecorder | LooseCheck]:
        """Those that are saved beside it."""
        return {"minutes": self._minutes, "loose_check": self._loose}

    def on_block(self, block: CountedBlock) -> None:
        self.damage[block.stress.rows] += block.damage
        self._minutes.on_block(block)

    def _on_minutes(self, tables: Tables) -> None:
        minutes = {row: minutes_of(table) for row, table in tables.items()}
        self._loose.on_minutes(minutes)
        for row, own in minutes.items():
            self._slow[row].add(own)
        for row in minutes:
            if not self.told[row] and (text := slow_damage(self._share(row))):
                channel = self._group.planes.channel[row : row + 1]
                if self._group.critical(channel).item() == row:
                    self.told[self._group.planes.rows(channel)] = True
                    self._tell(channel.item(), text)

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        self._minutes.on_correction(row, new_settings=new_settings)
        self._slow[row], self.damage[row], self.told[row] = SlowDamage(self._group.counters.settings[row]), 0.0, False
        if new_settings:
            self._loose.reset(row)

    def faults(self, channels: Integers) -> Integers:
        planes = self._group.planes
        loose = planes.reduce(np.logical_or, channels, self._loose.loose[planes.rows(channels)])
        return loose.astype(np.int64) * BITS["loose"]

    def figures(self, rows: Integers) -> Columns:
        return {"slow_share": list(map(self._share, rows.tolist()))}

    def _share(self, row: int) -> float | None:
        return self._slow[row].share(self.damage.item(row))

    def snapshot(self) -> Columns:
        return super().snapshot() | {"slow": [each.snapshot() for each in self._slow]}

    def restore(self, row: int, state: State) -> None:
        super().restore(row, state)
        self._slow[row].restore(state["slow"])
