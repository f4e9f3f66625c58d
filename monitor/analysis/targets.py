"""The files that commands write, which are whole or absent, and never replace an input."""

import os
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from monitor.errors import MonitorError, UsageError

if TYPE_CHECKING:  # `analyze` starts sooner without the sources and outputs
    from monitor.settings.load import Settings


def files_of(settings: "Settings", config: Path) -> list[Path]:
    """What a monitor reads or keeps, and no result may replace."""
    replayed = (getattr(source, "path", None) for source in settings.sources.values())
    return [config, settings.monitor.state_dir, *(path for path in replayed if isinstance(path, Path))]


def check_targets(
    targets: Mapping[str, Path | None], inputs: Iterable[Path], is_result: Callable[[bytes], bool]
) -> None:
    """`targets` are by flag. An input that is a folder is protected with all that is in it. `is_result` tells by
    its first line whether a file may be replaced."""
    taken = {os.path.realpath(path): f"the input {path}" for path in inputs}
    for flag, path in targets.items():
        if path is None:
            continue
        real = Path(os.path.realpath(path))
        if str(path) == "-":
            raise UsageError("standard output is for the figures; name a file", flag)
        if clash := taken.get(str(real)):
            raise UsageError(f"{path} is also {clash}; name another file", flag)
        if clash := taken.get(str(real.parent)):
            raise UsageError(f"{path} lies in {clash}; name a file elsewhere", flag)
        try:
            if not real.parent.is_dir():
                raise UsageError(f"there is no folder {path.parent}; make it first", flag)
            if real.exists() and not _is_replaceable(real, is_result):
                raise UsageError(f"{path} exists and is not an earlier result; remove it, or name another file", flag)
            tempfile.TemporaryFile(dir=real.parent).close()  # better refused now than after hours of counting
        except OSError as error:
            raise UsageError(f"cannot use {path} ({error.strerror}); name another file", flag) from None
        taken[str(real)] = f"the file of {flag}"


def _is_replaceable(path: Path, is_result: Callable[[bytes], bool]) -> bool:
    """`--cycles *.csv` must not cost the first recording."""
    if not stat.S_ISREG(path.stat().st_mode):
        return False
    with path.open("rb") as file:
        first = file.readline(1000)
    return not first or is_result(first)


def check_overwritable(path: Path, inputs: Iterable[Path], flag: str) -> None:
    """For a result that may replace any plain file but an input."""
    real = Path(os.path.realpath(path))
    if any(os.path.realpath(each) == str(real) for each in inputs):
        raise UsageError(f"{path} is also an input; name another file", flag)
    try:
        if not real.parent.is_dir():
            raise UsageError(f"there is no folder {path.parent}; make it first", flag)
        if real.exists() and not real.is_file():
            raise UsageError(f"{path} is not a plain file; name another", flag)
    except OSError as error:
        raise UsageError(f"cannot use {path} ({error.strerror}); name another file", flag) from None


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    from monitor.storage.files import atomic_write  # it brings SQLite, and most analyses write no file

    try:
        with atomic_write(Path(os.path.realpath(path)), f".{os.getpid()}.part") as draft, draft.open("wb") as file:
            yield file
    except OSError as error:
        raise MonitorError(f"cannot write {path} ({error.strerror}); check the disk and its permissions") from None
