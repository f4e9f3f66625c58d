"""Files of samples. A file format is one module here, with a subclass of `Recording`."""

import stat
from pathlib import Path

from drivers.recordings.columns import Column
from drivers.recordings.delimited import DelimitedText
from drivers.recordings.hints import Hints
from drivers.recordings.recording import Recording, RecordingError, reading

__all__ = ["Column", "Hints", "Recording", "RecordingError", "open_recording"]


def open_recording(path: Path | str, rate: float | None = None, hints: Hints | None = None) -> Recording:
    """Look at the start of a file. `rate` (Hz) overrides what its time column shows. No handle stays open.

    "-" is standard input. It and other pipes have `progress` None, and give their `blocks` only once.
    """
    path = Path(path)
    with reading(path):
        if not stat.S_ISREG(path.stat().st_mode):  # a pipe would lose the rows that were looked at
            raise RecordingError(path, "this is not a regular file; name a CSV file")
        recording = DelimitedText(path)
    if rate is not None:
        recording.rate = rate
    return recording
