"""The cheap commit: only the blocks that have come are written, and a start after a kill counts them again."""

import secrets
from collections.abc import Mapping
from functools import partial
from typing import Any

from drivers.block import Block, length
from drivers.source import Position, Source
from monitor.engine.engine import Engine
from monitor.engine.pending import RateLimiter
from monitor.engine.sample_queue import URGENT
from monitor.settings.load import counting_tables
from monitor.storage.journal_records import Arrival, Packer, Record
from monitor.storage.store import Store, StoreError

FULL_INTERVAL = 180.0  # seconds between two full commits, at most
MOST_SAMPLES = 2000  # of a channel in one commit; with more, a full commit costs less than writing them twice
MOST_BLOCKS, MOST_BYTES = 20_000, 16_000_000  # in the journal, so that a start does not take long
CAPTURED, CAPTURED_A_CHANNEL = 500_000, 30_000  # bytes of waveforms that may wait in memory
QUIET = 2.0  # seconds without a block, after which the samples may have ended


class Journal:
    """The blocks since the last commit, and whether the next one may be a record of them."""

    def __init__(self, engine: Engine, store: Store, sources: Mapping[str, Source]) -> None:
        self._engine, self._clock, self._store, self._sources = engine, engine.clock, store, sources
        self._most_readings = MOST_SAMPLES * len(engine.channels)
        self._most_captured = CAPTURED + CAPTURED_A_CHANNEL * len(engine.channels)
        self._when_quiet = RateLimiter(self._clock.steady())  # a slow sender is quiet after every message
        self._last_arrival = self._clock.steady()
        self.begin()

    def begin(self) -> int:
        """At the snapshot of a full commit. Returns the key to save with it."""
        self._key, self._is_saved = secrets.randbits(62) + 1, False
        self._began = self._clock.steady(), self._clock.wall(), self._clock.now()
        self._arrivals: list[Arrival] = []
        self._dropped, self._captures, self._captured = self._dropped_by_sources(), 0, 0
        self._positions: Mapping[str, Position] = dict(self._engine.positions)
        self._packer, self._blocks, self._readings, self._records = Packer(), 0, 0, 0
        return self._key

    def on_saved(self) -> None:
        """That commit is on disk. Settings that were pieced together cannot be written down."""
        self._is_saved = bool(self._engine.settings.document)

    @property
    def is_used(self) -> bool:
        return bool(self._records)

    def add(self, source: str, block: Block | None) -> None:
        self._last_arrival, self._blocks = self._clock.steady(), self._blocks + 1
        self._readings += length(block) * len(block.signals) if block and block.signals else 0
        if self._has_room:
            self._arrivals.append(Arrival(self._last_arrival, self._clock.wall(), source, block))

    @property
    def _has_room(self) -> bool:
        return self._readings <= self._most_readings and self._blocks <= MOST_BLOCKS

    def _dropped_by_sources(self) -> int:
        return sum(source.health.dropped for source in self._sources.values())

    def will_do(self) -> bool:
        """False if something waits that only a full commit saves, or that people should see at once."""
        pending, now, file = self._engine.pending, self._clock.steady(), self._store.journal
        changes = pending.changes
        self._captured += sum(capture.size for capture in changes.captures[self._captures :])  # only the new ones
        self._captures = len(changes.captures)
        return (
            self._is_saved
            and self._has_room
            and bool(self._arrivals or self._records)
            and all(message.kind in ("status", "matrix") for message in pending.messages)
            and not (changes.replies or changes.late or changes.late_counted or changes.recounted or pending.recounted)
            and not (changes.revisions or changes.amendments or changes.fragments or changes.suspects)
            and self._dropped == self._dropped_by_sources()  # no record holds that
            and pending.samples.size <= URGENT
            and self._captured <= self._most_captured
            and file.size <= MOST_BYTES
            and now - self._began[0] < FULL_INTERVAL
            and not file.has_reader()
            and not (now - self._last_arrival > QUIET and self._when_quiet.allows(now))
        )

    async def commit(self) -> bool:
        """Whether the blocks and the engine's positions are now on disk. If not, a full commit must follow."""
        positions = dict(self._engine.positions)
        moved = {name: each for name, each in positions.items() if each != self._positions.get(name)}
        if not (self._arrivals or moved):
            return True
        start = None if self._records else self._start()
        record = Record(self._clock.steady(), self._clock.wall(), self._arrivals, moved, start)
        self._arrivals, self._positions, self._readings, self._records = [], positions, 0, self._records + 1
        try:
            await self._store.append_to_journal(self._key, partial(self._packer.pack, record))
        except StoreError:
            self._is_saved = False
        return self._is_saved

    def _start(self) -> dict[str, Any]:
        """The file may have changed by the next start. No secret is among this."""
        return {
            "clock": self._began,
            "tables": counting_tables(self._engine.settings),
            "outputs": {name: sorted(outbox.kinds) for name, outbox in self._store.outboxes.items()},
            "sources": {
                name: {"live": each.live, "usual_silence": each.usual_silence, "from_files": each.from_files}
                for name, each in self._sources.items()
            },
        }
