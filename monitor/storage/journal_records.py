"""The records of one journal as bytes, without loss."""

import json
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.block import Block, Numbers, SignalTable
from monitor.storage.sample_frames import as_integers, from_integers

_SIZE = struct.Struct("<I")


class Arrival(NamedTuple):
    """A block as it was delivered. None is the end of the source's samples."""

    steady: float
    wall: float
    source: str
    block: Block | None


class Record(NamedTuple):
    """One commit."""

    steady: float
    wall: float
    arrivals: Sequence[Arrival]
    positions: dict[str, Any]  # those that have changed
    start: dict[str, Any] | None = None  # in the first: all that is needed to count them


class Packer:
    """The text of all records is one compressed stream, so that what repeats costs little."""

    def __init__(self) -> None:
        self._text = zlib.compressobj(6, memLevel=6)

    def pack(self, record: Record) -> bytes:
        shapes: dict[tuple[Any, ...], int] = {}
        series: defaultdict[tuple[int, int], list[Floats]] = defaultdict(list)  # by shape and part
        arrivals: list[list[Any]] = []
        for steady, wall, source, block in record.arrivals:
            arrivals.append([steady, wall, source])
            if block is not None:
                shape, parts = shapes.setdefault(_shape(block), len(shapes)), _parts(block)
                for number, part in enumerate(parts):
                    series[shape, number].append(part)
                arrivals[-1] += shape, [len(part) for part in parts], block.time, block.gap, block.numbers
        packed = {key: _pack_array(np.concatenate(parts, dtype=np.float64)) for key, parts in series.items()}
        index = [[*key, *layout] for key, (layout, _) in packed.items()]
        document = [record.steady, record.wall, arrivals, record.positions, record.start, list(shapes), index]
        text = json.dumps(document, separators=(",", ":"), default=_plain).encode()
        text = self._text.compress(text) + self._text.flush(zlib.Z_SYNC_FLUSH)
        numbers = zlib.compressobj(1, strategy=zlib.Z_RLE, memLevel=5)
        return b"".join(
            [_SIZE.pack(len(text)), text, *(numbers.compress(data) for _, data in packed.values()), numbers.flush()]
        )


class Unpacker:
    """Takes the records in their order."""

    def __init__(self) -> None:
        self._text = zlib.decompressobj()

    def unpack(self, body: bytes) -> Record:
        end = _SIZE.size + _SIZE.unpack_from(body)[0]
        steady, wall, arrivals, positions, start, shapes, index = json.loads(
            self._text.decompress(body[_SIZE.size : end])
        )
        data, series = zlib.decompress(body[end:]), {}
        for shape, number, *layout in index:
            series[shape, number], data = _unpack_array(data, *layout)
        return Record(steady, wall, list(_arrivals(arrivals, shapes, series)), positions, start)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


def _shape(block: Block) -> tuple[Any, ...]:
    """All that seldom changes from block to block."""
    signals, rest = block.signals, (block.rate, block.origin, block.keyed, tuple(block.among), tuple(block.borrowed))
    names = signals.names if isinstance(signals, SignalTable) else tuple(signals)
    return names, isinstance(signals, SignalTable), block.times is not None, tuple(block.units.items()), *rest


def _parts(block: Block) -> list[Floats]:
    """Arrays with a row for each sample."""
    signals = block.signals
    parts = (
        [signals.array]
        if isinstance(signals, SignalTable)
        else [np.asarray(each)[:, None] for each in signals.values()]
    )
    return parts if block.times is None else [*parts, block.times[:, None]]


def _arrivals(arrivals: list[Any], shapes: list[Any], series: dict[tuple[int, int], Floats]) -> Iterator[Arrival]:
    for steady, wall, source, *own in arrivals:
        if not own:
            yield Arrival(steady, wall, source, None)
            continue
        (shape, lengths, time, gap, numbers), parts = own, []
        names, is_table, has_times, units, rate, origin, keyed, among, borrowed = shapes[shape]
        for number, length in enumerate(lengths):
            part, series[shape, number] = np.split(series[shape, number], [length])
            parts.append(part)
        times = parts.pop()[:, 0].copy() if has_times else None
        columns = {} if is_table else {name: part[:, 0].copy() for name, part in zip(names, parts, strict=True)}
        signals = SignalTable(names, parts[0]) if is_table else columns
        numbers = numbers and Numbers(*numbers)
        block = Block(signals, rate, time, gap, origin, keyed, dict(units), times, among, numbers, borrowed)
        yield Arrival(steady, wall, source, block)


def _pack_array(array: Floats) -> tuple[tuple[int, int, int], bytes]:
    """Each column's kind and first number, and then the byte planes of the steps from one number to the next."""
    if not array.size:
        return (len(array), array.shape[1], 0), b""
    with np.errstate(all="ignore"):
        kinds, numbers = as_integers(np.ascontiguousarray(array.T))
    steps = np.diff(numbers, axis=1)
    folded = ((steps << 1) ^ (steps >> 63)).view(np.uint64).astype("<u8", copy=False)  # small either side of zero
    width = (int(folded.max(initial=0)).bit_length() + 7) // 8
    planes = folded.view(np.uint8).reshape(-1, 8)[:, :width].T
    first = numbers[:, 0].astype("<i8").view(np.uint8).reshape(-1, 8).T
    return (len(array), len(kinds), width), kinds.astype(np.uint8).tobytes() + first.tobytes() + planes.tobytes()


def _unpack_array(data: bytes, samples: int, columns: int, width: int) -> tuple[Floats, bytes]:
    """And the data that follows it."""
    if not samples * columns:
        return np.empty((samples, columns)), data
    count = columns * (samples - 1)
    kinds, first, planes, rest = np.split(
        np.frombuffer(data, np.uint8), np.cumsum([columns, 8 * columns, width * count])
    )
    octets = np.zeros((count, 8), np.uint8)
    octets[:, :width] = planes.reshape(width, count).T
    folded = octets.view("<u8").reshape(columns, samples - 1)
    steps = (folded >> np.uint64(1)).astype(np.int64) ^ -(folded & np.uint64(1)).astype(np.int64)
    numbers = np.hstack([first.reshape(8, columns).T.copy().view("<i8"), steps]).cumsum(axis=1)
    rows = [from_integers(kind, row) for kind, row in zip(kinds.tolist(), numbers, strict=True)]
    return np.column_stack(rows), rest.tobytes()
