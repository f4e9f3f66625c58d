"""Files that are whole or absent, and never replace an input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from monitor.errors import Failure, Mistake
from monitor.store.files import drafting


def check_target(path: Path, inputs: Iterable[Path], flag: str) -> None:
    real = Path(os.path.realpath(path))
    if any(os.path.realpath(each) == str(real) for each in inputs):
        raise Mistake(f"{path} is also an input; name another file", flag)
    try:
        if not real.parent.is_dir():
            raise Mistake(f"there is no folder {path.parent}; make it first", flag)
        if real.exists() and not real.is_file():
            raise Mistake(f"{path} is not a plain file; name another", flag)
    except OSError as error:
        raise Mistake(f"cannot use {path} ({error.strerror}); name another file", flag) from None


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    try:
        with drafting(Path(os.path.realpath(path)), f".{os.getpid()}.part") as draft, draft.open("wb") as file:
            yield file
    except OSError as error:
        raise Failure(f"cannot write {path} ({error.strerror}); check the disk and its permissions") from None
