"""A waveform's samples as bytes. docs/reference/storage.md has the layout."""

import struct
import zlib

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.history.captures import Stresses

_HEAD = struct.Struct("<dI")  # the first time, and the number of samples


def microseconds(times: Floats) -> Integers:
    """From the first."""
    return np.asarray(np.rint((times - times[0]) * 1e6), np.int64)


def pack_samples(times: Floats, stress: Stresses) -> bytes:
    """The lower bytes of a stress are noise, on which compression would only spend time."""
    steps = microseconds(times)
    steps[1:] -= steps[:-1].copy()
    if (steps[1:] == steps[-1]).all():
        steps = steps[:2]
    planes = stress.astype("<f4").view(np.uint8).reshape(-1, 4).T
    packer = zlib.compressobj(1, wbits=11, memLevel=4)  # larger tables take longer to clear than to use
    rest = packer.compress(steps.astype("<i8", copy=False).tobytes() + planes[3].tobytes()) + packer.flush()
    return _HEAD.pack(times[0], len(times)) + planes[:3].tobytes() + rest


def unpack_samples(packed: bytes) -> tuple[Floats, Stresses]:
    first, count = _HEAD.unpack_from(packed)
    lower, rest = packed[_HEAD.size :][: 3 * count], zlib.decompress(packed[_HEAD.size + 3 * count :])
    planes = np.frombuffer(lower + rest[-count:], np.uint8).reshape(4, count)
    steps = np.frombuffer(rest[:-count], "<i8")
    times = first + (steps.cumsum() if len(steps) == count else np.arange(count) * steps[1]) / 1e6
    return times, np.ascontiguousarray(planes.T).view("<f4").ravel().astype(np.float32)
