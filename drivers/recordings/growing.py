"""Whether a logger is still writing a file, so that a last line without an ending may be only half of one."""

import errno
import os
import signal
import sys
from typing import IO


def is_growing(file: IO[bytes]) -> bool:
    """For a file that has been read to its end."""
    return _has_writer(file.fileno()) or os.fstat(file.fileno()).st_size > file.tell()


def _has_writer(descriptor: int) -> bool:
    """Linux refuses a read lease while any program has the file open for writing. It tells only the file's owner."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # a writer's coming would send the fatal SIGIO
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False
