"""Kept samples as bytes, without loss. docs/reference/storage.md has the layout.

One channel of a frame can be read and checked without the others, which matters where there are a thousand.
"""

import json
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from drivers.arrays import Floats, Integers
from monitor.conditioning.calibration import ChannelSpec
from monitor.conditioning.conditioner import Readings
from monitor.history.samples import Checkpoint, Entry, Note
from monitor.signals import RowMap
from monitor.signals.stamps import DATED, END, POSITION, SEGMENT, START

HEAD = struct.Struct("<QBI")  # the section's key, the kind of frame, and the bytes that follow
CHECKPOINT, NOTES, READINGS = range(3)
MOST_DECIMALS, SINGLE, DOUBLE = 9, 10, 11  # the kinds of row
LIGHT = 20_000  # readings a second; of more, the processor matters more than the bytes
LONGEST_FRAME = 65536  # samples, unless one block has more

_SHAPE = struct.Struct("<dIIII")  # the rate or 0, samples, rows, blocks, and the bytes of the times
_ROW = struct.Struct("<BBqII")  # its kind, bytes a value, the least value, where its bytes begin, and a CRC-32
_POWERS = 10.0 ** np.arange(MOST_DECIMALS + 1)
_CACHED = 12288  # values that are converted at once, so that they stay in the processor's cache
_WORTH_PACKING = 200  # samples
_STEPS, _SECOND_STEPS = 0x80, 0x40  # flags on the bytes a value
_PROBE = 6  # values from which the kind of a row is guessed


class Frame(NamedTuple):
    """A frame to be written."""

    kind: int
    body: bytes
    readings: int = 0
    first: float = np.inf  # times
    last: float = -np.inf


class Blocks(NamedTuple):
    """One channel's share of a frame of readings."""

    rate: float | None
    rows: list[Floats]  # its gauges, and then the temperatures if they came too
    timing: Floats  # for each block: samples, seconds, the first and last time, segment, position, and whether dated


def frames_of(entries: Sequence[Entry], gauges: RowMap) -> Iterator[Frame]:
    """Those of one section. Blocks of the same channels share a frame, as far as each channel's order allows."""
    waiting: dict[object, list[Entry]] = {}
    channels, notes, samples = set[int](), list[Note](), 0
    for entry in entries:
        if isinstance(content := entry.content, Note):
            if not channels.isdisjoint(content.channels):
                yield from _frames(notes, waiting, gauges)
                waiting, channels, notes, samples = {}, set(), [], 0
            notes.append(content)
            continue
        kind = content.channels.tobytes(), content.rate, *content.temperatures
        own = [] if kind in waiting else content.channels.tolist()
        if samples >= LONGEST_FRAME * len(waiting) > 0 or not channels.isdisjoint(own):
            yield from _frames(notes, waiting, gauges)
            waiting, channels, notes, samples, own = {}, set(), [], 0, content.channels.tolist()
        waiting.setdefault(kind, []).append(entry)
        channels.update(own)
        samples += content.values.shape[1]
    yield from _frames(notes, waiting, gauges)


def _frames(notes: list[Note], waiting: dict[object, list[Entry]], gauges: RowMap) -> Iterator[Frame]:
    if notes:
        yield Frame(NOTES, pack(notes))
    for entries in waiting.values():
        yield _readings_frame(entries, gauges)


def _readings_frame(entries: list[Entry], gauges: RowMap) -> Frame:
    blocks = [entry.content for entry in entries if isinstance(entry.content, Readings)]
    channels = blocks[0].channels
    columns = gauges.repeat(channels, np.arange(len(channels)))  # which of the channels each row belongs to
    timing = _timing(blocks, np.array([entry.previous for entry in entries]))
    timing = timing[:1].copy() if (timing == timing[:1]).all() else timing
    values = np.concatenate([block.values for block in blocks], axis=1)
    if heated := [at for at, each in enumerate(channels.tolist()) if each in blocks[0].temperatures]:
        degrees = [np.concatenate([block.temperatures[channels.item(at)] for block in blocks]) for at in heated]
        values, columns = np.vstack([values, *degrees]), np.append(columns, heated)
    timing = timing[columns] if len(timing) > 1 else timing
    times = zlib.compress(timing.astype("<f8").tobytes(), 1)
    owners = channels[columns].astype("<u2").tobytes()
    shape = _SHAPE.pack(blocks[0].rate or 0.0, values.shape[1], len(values), len(blocks), len(times))
    is_light = len(values) * (blocks[0].rate or 0) <= LIGHT and values.shape[1] >= _WORTH_PACKING
    body = b"".join([shape, owners, times, *_pack_rows(values, zlib.crc32(shape + owners), as_steps=is_light)])
    return Frame(READINGS, body, values.size, float(timing[..., 2].min()), float(timing[..., 3].max()))


def _timing(blocks: list[Readings], previous: Floats) -> Floats:
    """By channel and block. One without dates reaches back from its arrival, but not into the one before."""
    stamps, seconds = np.array([block.stamps for block in blocks]), np.array([block.seconds for block in blocks])
    samples = np.broadcast_to(np.array([[block.values.shape[1]] for block in blocks]), seconds.shape)
    end, dated = stamps[..., END], stamps[..., DATED]
    room = np.where(previous <= end, end - previous, np.inf)
    start = np.where(dated, stamps[..., START], end - np.minimum(seconds, room) * (1 - 1 / samples))
    columns = samples, seconds, start, end, stamps[..., SEGMENT], stamps[..., POSITION], dated
    return np.array(columns).transpose(2, 1, 0)


def _pack_rows(values: Floats, seed: int, *, as_steps: bool) -> list[bytes]:
    """A row is whole numbers above its least, each in as few bytes as the greatest needs."""
    table, data, start, batch = [], [], 0, max(1, _CACHED // values.shape[1])
    for first in range(0, len(values), batch):
        for kind, least, own in _rows(values[first : first + batch]):
            width, checksum = len(own) // values.shape[1], _checksum(own, kind, least, seed)
            if as_steps and width:
                flags, steps = _steps(own, width)
                width, own = (width | flags, steps) if len(steps) < len(own) else (width, own)
            table.append(_ROW.pack(kind, width, least, start, checksum))
            data.append(own)
            start += len(own)
    return table + data


def _steps(planes: bytes, width: int) -> tuple[int, bytes]:
    """The steps from each number to the next, or for a smooth signal the steps between those; compressed, and with
    their flags. With 128 added, a small step either way has only a low byte."""
    first = np.diff(_numbers(planes, width), prepend=0)
    second = np.diff(first, prepend=0)
    is_smooth = np.abs(second).sum(dtype=float) < np.abs(first).sum(dtype=float)
    packer, packed = zlib.compressobj(1, strategy=zlib.Z_RLE, memLevel=6), b""
    for plane in np.frombuffer(_planes((second if is_smooth else first) + 128, width), np.uint8).reshape(width, -1):
        packed += packer.compress(plane.data) + packer.flush(zlib.Z_BLOCK)  # so that each gets its own code
    return _STEPS | is_smooth * _SECOND_STEPS, packed + packer.flush()


def _from_steps(packed: bytes, flags: int, width: int, size: int) -> bytes:
    numbers = (_numbers(zlib.decompressobj().decompress(packed, size), width) - 128).cumsum()
    return _planes(numbers.cumsum() if flags & _SECOND_STEPS else numbers, width)


def _numbers(planes: bytes, width: int) -> Integers:
    octets = np.zeros((len(planes) // width, 8), np.uint8)
    octets[:, :width] = np.frombuffer(planes, np.uint8).reshape(width, -1).T
    return octets.view("<i8")[:, 0]


def _planes(numbers: Integers, width: int) -> bytes:
    """Only the lowest bytes of each."""
    return numbers.astype("<i8").view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()


def _rows(values: Floats) -> Iterator[tuple[int, int, bytes]]:
    """The kind, the least number and the byte planes of each."""
    with np.errstate(all="ignore"):
        counts = values.astype(np.int32)
    return _rows_of_counts(counts) if (counts == values).all() else _rows_of_any(values)


def _rows_of_counts(counts: NDArray[np.int32]) -> Iterator[tuple[int, int, bytes]]:
    """A quicker way to the same bytes, for what a converter gives."""
    least = counts.min(axis=1)
    above = (counts - least[:, None]).view(np.uint32)
    widths = [(span.bit_length() + 7) // 8 for span in above.max(axis=1).tolist()]
    planes = np.empty((len(counts), max(widths), counts.shape[1]), np.uint8)
    for byte in range(max(widths)):
        planes[:, byte] = above >> 8 * byte if byte else above
    return ((0, base, own[:width].tobytes()) for base, width, own in zip(least.tolist(), widths, planes, strict=True))


def _rows_of_any(values: Floats) -> Iterator[tuple[int, int, bytes]]:
    with np.errstate(all="ignore"):
        kinds, numbers = as_integers(values)
    least = numbers.min(axis=1)
    numbers -= least[:, None]
    spans = numbers.view(np.uint64).max(axis=1).tolist()
    octets = numbers.astype("<i8", copy=False).view(np.uint8).reshape(*values.shape, 8)
    for kind, base, span, own in zip(kinds.tolist(), least.tolist(), spans, octets, strict=True):
        yield kind, base, own[:, : (span.bit_length() + 7) // 8].T.tobytes()


def _checksum(data: bytes, kind: int, least: int, seed: int) -> int:
    return zlib.crc32(data, zlib.crc32(struct.pack("<Bq", kind, least), seed))


def as_integers(values: Floats) -> tuple[Integers, Integers]:
    """Each row in units of its last decimal if that gives it back exactly, or else as the bits of its floats."""
    kinds, numbers = np.full(len(values), DOUBLE), values.view(np.int64).copy()
    probe = values[:, :: max(1, values.shape[1] // _PROBE)]
    fits = (np.rint(probe * _POWERS[:, None, None]) / _POWERS[:, None, None] == probe).all(axis=2)
    for decimals in np.flatnonzero(fits.any(axis=1)).tolist():
        if len(rows := np.flatnonzero(fits[decimals] & (kinds == DOUBLE))):
            own = values[rows]
            whole = np.rint(own * _POWERS[decimals])
            exact = ((whole / _POWERS[decimals] == own) & (np.abs(whole) < 2.0**53)).all(axis=1)
            kinds[rows[exact]], numbers[rows[exact]] = decimals, whole[exact]
    if len(rows := np.flatnonzero((kinds == DOUBLE) & _is_single(probe))):
        rows = rows[_is_single(values[rows])]
        kinds[rows], numbers[rows] = SINGLE, values[rows].astype(np.float32).view(np.int32)
    return kinds, numbers


def _is_single(values: Floats) -> Any:
    return ((values.astype(np.float32) == values) | np.isnan(values)).all(axis=1)


def read_blocks(file: BinaryIO, channel: int) -> Blocks | None:
    """From the beginning of a frame's body. None if the channel is not in it. Raises ValueError if it is damaged."""
    try:
        rate, samples, rows, blocks, size = _SHAPE.unpack(shape := file.read(_SHAPE.size))
        owners = file.read(2 * min(rows, 2**20))
        if not (own := (np.frombuffer(owners, "<u2") == channel).nonzero()[0].tolist()):
            return None
        timing = np.frombuffer(zlib.decompress(file.read(min(size, 2**28))), "<f8").reshape(-1, blocks, 7)
        table, seed, found = file.tell(), zlib.crc32(shape + owners), []
        for row in own:
            file.seek(table + row * _ROW.size)
            kind, width, least, start, checksum = _ROW.unpack(file.read(_ROW.size))
            file.seek(table + rows * _ROW.size + start)
            flags, width = width, width & ~(_STEPS | _SECOND_STEPS)
            data = file.read(size := min(samples * width, 2**30))
            if flags & _STEPS and size:
                data = _from_steps(data, flags, width, size)
            if checksum != _checksum(data, kind, least, seed):
                raise ValueError("a checksum is wrong")
            found.append(from_integers(kind, (_numbers(data, width) if width else np.zeros(samples, np.int64)) + least))
    except (struct.error, zlib.error) as error:
        raise ValueError(str(error)) from None
    return Blocks(rate or None, found, timing[own[0] if len(timing) > 1 else 0])


def from_integers(kind: int, numbers: Integers) -> Floats:
    if kind == SINGLE:
        return numbers.astype(np.int32).view(np.float32).astype(np.float64)
    return numbers.view(np.float64) if kind == DOUBLE else numbers / 10.0**kind


def pack(document: Any) -> bytes:
    return zlib.compress(json.dumps(document, separators=(",", ":")).encode(), 3)


def unpack(packed: bytes) -> Any:
    try:
        return json.loads(zlib.decompress(packed))
    except zlib.error as error:
        raise ValueError(str(error)) from None


def pack_specs(specs: dict[str, ChannelSpec]) -> bytes:
    """Under the names of their fields, so that a later release can add some."""

    def plain(value: Any) -> Any:
        if hasattr(value, "_asdict"):
            return {key: plain(each) for key, each in value._asdict().items()}
        return list(map(plain, value)) if isinstance(value, list | tuple) else value

    return pack({name: plain(spec) for name, spec in specs.items()})


def unpack_specs(packed: bytes, channel: str) -> tuple[ChannelSpec, int, slice]:
    """That of one channel, with its number in the group and the rows of its planes."""
    specs = unpack(packed)
    number = list(specs).index(channel)
    planes = RowMap([len(spec["planes"]) for spec in specs.values()]).of(number)
    return TypeAdapter(ChannelSpec).validate_python(specs[channel]), number, slice(planes.start, planes.stop)


def pack_state(checkpoint: Checkpoint) -> bytes:
    return pack(checkpoint[1:])


def unpack_state(packed: bytes, channel: str, spec: ChannelSpec, number: int, planes: slice) -> Checkpoint:
    """One channel's share."""
    tables, tares, revisions = unpack(packed)
    own = []
    for table in tables:
        if count := table["rows"].count(channel):
            rows = slice(first := table["rows"].index(channel), first + count)
            columns = {key: column[rows] for key, column in table["columns"].items()}
            own.append(table | {"rows": [channel] * count, "columns": columns})
    return Checkpoint({channel: spec}, own, tares[planes], [revisions[number]])
