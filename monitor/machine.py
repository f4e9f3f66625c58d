"""What a figure of speed was measured on."""

import os
import platform
import re
from contextlib import suppress
from pathlib import Path

from monitor.counting.counter import kernel_name


def describe() -> str:
    return f"{_processor()}, {os.cpu_count()} cores; Python {platform.python_version()}; {kernel_name()} kernel"


def _processor() -> str:
    with suppress(OSError):
        text = Path("/proc/cpuinfo").read_text(errors="replace")
        for key in "Model", "model name":  # the first is a Raspberry Pi's board
            if found := re.search(rf"^{key}\s*: (.+)", text, re.MULTILINE):
                return f"{found[1].strip()} ({platform.machine()})"
    return platform.machine()
