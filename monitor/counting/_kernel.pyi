from monitor.counting.reference import Feeder as Feeder
from monitor.counting.reference import Kernel as Kernel
from monitor.counting.reference import count_rows as count_rows
from monitor.counting.reference import kernel_name as kernel_name

def paths() -> list[str]:
    """The code paths, by instruction set, that this processor can run. The last is the fastest, and the default."""

def use(path: str, /) -> None:
    """Makes every kernel count with one of `paths()`, for tests and benchmarks."""
