"""A monitor's kept samples as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from drivers.arrays import Floats
from drivers.text import suggest
from monitor import words
from monitor.analysis.export import owner_of
from monitor.analysis.sheets import text
from monitor.analysis.targets import writing
from monitor.errors import UsageError
from monitor.history.assessment import plane_angles
from monitor.history.audit import AuditTrail
from monitor.settings.load import Settings
from monitor.storage.captures import Captures
from monitor.storage.database import open_database
from monitor.storage.sample_reader import SampleReader

Signal = tuple[str, Floats, Floats]
"""A label, and the times and stresses of some of its samples."""


def export_samples(
    settings: Settings, channels: Sequence[str], path: Path, start: float = -math.inf, end: float = math.inf
) -> list[str]:
    """Without `channels`, all that the store knows. Returns warnings."""
    with open_database(settings.monitor.state_dir) as database:
        revisions = database.revisions()
        audit = AuditTrail(revisions, {})
        owners = {name: owner_of(name, audit) for name in sorted({each.channel for each in revisions})}
        for name in channels:
            if name not in owners:
                raise UsageError(f"the store has no channel {name!r}; {suggest(name, owners)}", "--channel")
        chosen = [name for name, owner in owners.items() if not channels or {name, owner} & set(channels)]
        readers = {name: SampleReader(database, owners[name]) for name in chosen}

        def signals() -> Iterator[Signal]:
            found = False
            for name, reader in readers.items():
                for times, stress in reader.samples(name, start, end):
                    found = True
                    yield _label(name, audit), times, stress
            if not found:
                raise UsageError(_nothing_kept(readers.values(), settings))

        write_samples(path, signals())
    return [
        f"some samples of {name} are missing: their file is damaged, or was deleted meanwhile to make room"
        for name, reader in readers.items()
        if reader.unreadable
    ]


def export_capture(settings: Settings, capture: str, channels: Sequence[str], path: Path) -> None:
    """Its channel's waveform, and then those of the neighbours."""
    with open_database(settings.monitor.state_dir) as database, database.snapshot():
        waveforms, audit = Captures(database).waveforms(capture), AuditTrail(database.revisions(), {})
    if not waveforms:
        raise UsageError(f"the waveform of {capture} is not kept; see `capture_megabytes` under [monitor]", "--capture")
    known = [each.channel for each in waveforms]
    for name in set(channels) - {name for each in waveforms for name in (each.channel, each.plane)}:
        raise UsageError(f"the capture has no channel {name!r}; {suggest(name, known)}", "--channel")
    chosen = [each for each in waveforms if not channels or {each.channel, each.plane} & set(channels)]
    write_samples(path, [(_label(each.plane, audit), each.times, each.stress) for each in chosen])


def _label(plane: str, audit: AuditTrail) -> str:
    """A first plane is stored under its channel's own name."""
    is_first = plane_angles(audit.revision(plane).assessed) and owner_of(plane, audit) == plane
    return f"{plane}@0" if is_first else plane


def write_samples(path: Path, signals: Iterable[Signal]) -> None:
    """The file appears only when it is whole."""
    with writing(path) as file:
        file.write(b"channel,time,stress_mpa\n")
        for label, times, stress in signals:
            csv.writer(cell := io.StringIO()).writerow([text(label), ""])
            name = cell.getvalue().removesuffix("\r\n")  # quoted if need be, and with its comma
            for at in range(0, len(times), 65536):
                part = slice(at, at + 65536)
                dates = np.rint(times[part] * 1e6).astype(np.int64).astype("datetime64[us]").astype(str).tolist()
                rows = [f"{name}{date}Z,{value!r}\n" for date, value in zip(dates, stress[part].tolist(), strict=True)]
                file.write("".join(rows).encode())


def _nothing_kept(readers: Iterable[SampleReader], settings: Settings) -> str:
    if not (sections := [row for reader in readers for row in reader.sections() if row.samples]):
        return "no samples are kept; see `status`, and `sample_megabytes` under [monitor]"
    first, last = min(row.start for row in sections), max(row.end for row in sections)
    zone = settings.monitor.timezone
    return f"no samples of that time are kept; they reach from {words.date(first, zone)} to {words.date(last, zone)}"
