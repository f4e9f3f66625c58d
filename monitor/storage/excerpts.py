"""The samples of waveforms. Captures overlap, so a waveform is a list of parts of excerpts, which they share."""

import sqlite3
import struct
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.history.captures import Stresses, Waveform
from monitor.storage.waveforms import pack_samples, unpack_samples

REMEMBERED = 32  # excerpts of a plane
MOST_UNPACKED = 2500  # samples for each plane
TOLERANCE = 1.5e-6  # seconds; times are stored in microseconds

_PART = struct.Struct("<qIId")  # an excerpt, the samples to skip and to take, and the time of the first


class _Written(NamedTuple):
    first: float  # by the plane's own clock
    last: float
    id: int


Latest = dict[str, deque[_Written]]
"""By plane. They only say where to look: their commit may have failed, so the samples are compared."""


class Excerpts:
    """An excerpt is consecutive samples of one plane. It is written once, and never changed."""

    def __init__(self, sql: sqlite3.Connection, latest: Latest) -> None:
        self._run, self._latest = sql.execute, latest
        self._unpacked: dict[int, tuple[Floats, Stresses]] = {}  # for as long as the transaction lasts
        self._unpacked_samples = 0
        self.written = 0
        """Bytes so far."""

    def put(self, waveform: Waveform) -> bytes:
        """Writes the samples that are not there yet, and returns the waveform's parts."""
        clock, parts, done = waveform.times - waveform.offset, list[bytes](), 0
        first, last = clock.item(0) - TOLERANCE, clock.item(-1) + TOLERANCE
        latest = self._latest.setdefault(waveform.plane, deque(maxlen=REMEMBERED))
        for each in sorted(each for each in latest if each.first <= last and first <= each.last):
            start, stop = clock.searchsorted([each.first - TOLERANCE, each.last + TOLERANCE]).tolist()
            if (start := max(start, done)) < stop and (part := self._shared(each, waveform, start, stop)):
                parts += self._new(waveform, done, start), part
                done = stop
        return b"".join([*parts, self._new(waveform, done, len(clock))])

    def get(self, parts: bytes) -> tuple[Floats, Stresses]:
        times, stress = [], []
        for excerpt, skipped, count, time in _PART.iter_unpack(parts):
            its_times, its_stress = self._read(excerpt)
            times.append(its_times[skipped : skipped + count] - its_times[skipped] + time)
            stress.append(its_stress[skipped : skipped + count])
        return np.maximum.accumulate(np.concatenate(times)), np.concatenate(stress)

    def sizes(self) -> dict[int, int]:
        return dict(self._run("SELECT id, length(samples) FROM excerpts"))

    def delete(self, excerpts: Iterable[int]) -> None:
        for excerpt in excerpts:
            self._run("DELETE FROM excerpts WHERE id = ?", [excerpt])
            self._unpacked.pop(excerpt, None)

    def _shared(self, written: _Written, waveform: Waveform, start: int, stop: int) -> bytes | None:
        times, stress = self._read(written.id)
        wanted = waveform.times[start:stop]
        skipped = int((times - times[:1]).searchsorted(wanted[0] - waveform.offset - written.first - TOLERANCE))
        part = slice(skipped, skipped + len(wanted))
        if stress[part].tobytes() != waveform.stress[start:stop].tobytes():
            return None
        if np.abs(times[part] - times[skipped] - (wanted - wanted[0])).max() > TOLERANCE:
            return None
        return _PART.pack(written.id, skipped, len(wanted), wanted[0])

    def _new(self, waveform: Waveform, start: int, stop: int) -> bytes:
        if start == stop:
            return b""
        times = waveform.times[start:stop]
        packed = pack_samples(times, waveform.stress[start:stop])
        excerpt = self._run("INSERT INTO excerpts VALUES (NULL, ?)", [packed]).lastrowid or 0
        first, last = times.item(0) - waveform.offset, times.item(-1) - waveform.offset
        self._latest[waveform.plane].append(_Written(first, last, excerpt))
        self._remember(excerpt, times, waveform.stress[start:stop])  # views, which take no more memory
        self.written += len(packed)
        return _PART.pack(excerpt, 0, len(times), times[0])

    def _read(self, excerpt: int) -> tuple[Floats, Stresses]:
        if excerpt not in self._unpacked:
            if not (row := self._run("SELECT samples FROM excerpts WHERE id = ?", [excerpt]).fetchone()):
                return np.empty(0), np.empty(0, np.float32)
            self._remember(excerpt, *unpack_samples(row[0]))
        return self._unpacked[excerpt]

    def _remember(self, excerpt: int, times: Floats, stress: Stresses) -> None:
        if self._unpacked_samples > MOST_UNPACKED * len(self._latest):
            self._unpacked, self._unpacked_samples = {}, 0
        self._unpacked[excerpt] = times, stress
        self._unpacked_samples += len(times)


def excerpts_in(parts: bytes) -> list[int]:
    return [part[0] for part in _PART.iter_unpack(parts)]
