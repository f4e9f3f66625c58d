"""Files of samples. A file format is one module here, with a subclass of `Recording`, and is known by its content."""

from collections.abc import Callable
from pathlib import Path

from drivers.recordings.columns import Column
from drivers.recordings.delimited import DelimitedText
from drivers.recordings.errors import RecordingError, reading
from drivers.recordings.hints import Hints
from drivers.recordings.npy import NumpyArray
from drivers.recordings.recording import Recording
from drivers.recordings.stream import Stream
from drivers.recordings.tdms import Tdms
from drivers.recordings.workbook import Workbook

__all__ = ["Column", "Hints", "Recording", "RecordingError", "open_recording"]

_BY_FIRST_BYTES: dict[bytes, Callable[[Stream, float | None, Hints], Recording]] = {
    b"TDSm": Tdms,
    b"\x93NUMPY": NumpyArray,
    b"PK\x03\x04": Workbook,
    b"": DelimitedText,
}


def open_recording(path: Path | str, rate: float | None = None, hints: Hints | None = None) -> Recording:
    """Look at the start of a file. `rate` (Hz) overrides what the file shows. No handle stays open.

    "-" is standard input. It and other pipes have `progress` None, and give their `blocks` only once.
    """
    path = Path(path)
    with reading(path):
        stream = Stream(path)
        reader = next(reader for mark, reader in _BY_FIRST_BYTES.items() if stream.start.startswith(mark))
        return reader(stream, rate, hints or Hints())
