"""What a figure of speed was measured on."""

import os
import platform
import re
from contextlib import suppress
from pathlib import Path

from monitor.counting.counter import kernel_name


def describe() -> str:
    return f"{_processor()}, {os.cpu_count()} cores; Python {platform.python_version()}; {kernel_name()} kernel"


def memory_megabytes() -> float | None:
    """None where the system does not say, as for the two below."""
    return _megabytes("/proc/meminfo", "MemTotal")


def peak_megabytes(process: int | str = "self") -> float | None:
    """The most that it has had resident."""
    return _megabytes(f"/proc/{process}/status", "VmHWM")


def bytes_written() -> int:
    """To disks, by this process. It stays 0 where the system does not say."""
    with suppress(OSError):
        if found := re.search(r"^write_bytes: (\d+)", Path("/proc/self/io").read_text(), re.MULTILINE):
            return int(found[1])
    return 0


def disk(folder: Path) -> str | None:
    """The device that holds a folder, and its file system."""
    with suppress(OSError):
        mounts = {}  # of two at one place, the later covers the earlier
        for line in Path("/proc/self/mounts").read_text(errors="replace").splitlines():
            device, place, kind = (_unescaped(field) for field in line.split(" ")[:3])
            mounts[Path(place)] = f"{device} ({kind})"
        return next((mounts[each] for each in (folder.resolve(), *folder.resolve().parents) if each in mounts), None)
    return None


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _megabytes(path: str, key: str) -> float | None:
    with suppress(OSError):
        if found := re.search(rf"^{key}:\s*(\d+) kB", Path(path).read_text(errors="replace"), re.MULTILINE):
            return int(found[1]) * 1024 / 1e6
    return None


def _processor() -> str:
    with suppress(OSError):
        text = Path("/proc/cpuinfo").read_text(errors="replace")
        for key in "Model", "model name":  # the first is a Raspberry Pi's board
            if found := re.search(rf"^{key}\s*: (.+)", text, re.MULTILINE):
                return f"{found[1].strip()} ({platform.machine()})"
    return platform.machine()
