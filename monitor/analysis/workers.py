"""Counting each file in another process, here or on a Dask cluster. Results come back in the order of the files."""

import logging
import signal
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from drivers.recordings import FILE_FORMATS, Column, Hints, RecordingError, Unreadable, open_recording, size_of
from drivers.source import SourceError
from monitor.analysis import batches
from monitor.analysis.batches import Counted, Finished, Reversals, Rules
from monitor.analysis.ordering import Batch, OutOfOrder
from monitor.analysis.partial import ChannelJob
from monitor.analysis.record import Part
from monitor.analysis.suspects import Hindsight
from monitor.errors import MonitorError, UsageError

log = logging.getLogger(__name__)
_captures: ContextVar[tuple[object, ...]] = ContextVar("captures", default=())

CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 60.0  # time enough for a nanny or a batch queue to bring one back
FILES_AHEAD = 3  # for each worker; results that wait for their turn take memory


class File(NamedTuple):
    """A file, as a worker must find it."""

    path: Path  # as the user wrote it
    absolute: Path
    size: int
    columns: list[Column]


def _release() -> str:
    from importlib.metadata import version  # most runs have no workers, and start sooner without

    return version("fatigue-monitor")


@dataclass(frozen=True, slots=True)
class BatchJob:
    """All that a worker needs to count one batch, or several as one."""

    files: list[File]
    batches: list[tuple[Batch, int]]  # each without its parts, and their number
    hindsight: dict[tuple[int, int], Hindsight]
    rate: float | None
    hints: Hints
    jobs: Sequence[ChannelJob]
    rules: Rules
    traced: bool
    release: str = field(default_factory=_release)


class Result(NamedTuple):
    """What a worker sends back."""

    events: list[Counted | Reversals]
    finished: Finished
    remarks: list[str]  # what the reader logged


class _Pool(NamedTuple):
    """Local processes or a cluster, behind the same calls."""

    submit: Callable[[BatchJob], Any]
    wait: Callable[[Any, BatchJob], Result | Exception]
    size: Callable[[], int]


def results(files: Sequence[BatchJob], processes: int, scheduler: str | None) -> Generator[Result, None, None]:
    """Close it to end the work early."""
    with _cluster(scheduler) if scheduler else _processes(min(processes, len(files))) as pool:
        ahead: deque[Any] = deque()
        for done, file in enumerate(files):
            if not done % 20:  # a cluster may grow or shrink, but asking takes time
                window = FILES_AHEAD * max(pool.size(), 1)
            ahead.extend(map(pool.submit, files[done + len(ahead) : done + window]))
            if isinstance(result := pool.wait(ahead.popleft(), file), Exception):
                raise result
            for remark in result.remarks:
                log.warning("%s", remark)
            yield result


def count_batch(job: BatchJob) -> Result | Exception:
    """In a worker. The user's errors come back as values, so that they are not logged there as crashes."""
    if (release := _release()) != job.release:
        return UsageError(f"a worker has fatigue-monitor {release}, and this is {job.release}; install the same on all")
    events: list[Counted | Reversals] = []
    try:
        with captured_warnings() as remarks:
            parts = (_opened(file, job) for file in job.files)
            own = [replace(batch, parts=list(islice(parts, count))) for batch, count in job.batches]
            finished = batches.count(own, job.jobs, job.rules, events.append, job.traced, job.hindsight)
    except UsageError as error:
        return UsageError(str(error))
    except RecordingError as error:
        path = next((file.path for file in job.files if file.absolute == error.path), error.path)
        return RecordingError(path, error.problem, error.line)
    except (OutOfOrder, SourceError) as error:
        return error
    for file in job.files:
        remarks = [remark.replace(str(file.absolute), str(file.path)) for remark in remarks]
    return Result(events, finished, remarks)


def _opened(file: File, job: BatchJob) -> Part:
    hint = "every worker must see the files as they are here, under the same path"
    try:
        if size_of(file.absolute) < file.size:
            raise RecordingError(file.path, f"a worker finds a shorter file at {file.absolute}; {hint}")
    except (OSError, Unreadable) as error:
        reason = error.problem if isinstance(error, Unreadable) else error.strerror
        raise RecordingError(file.path, f"a worker cannot see {file.absolute} ({reason}); {hint}") from None
    recording = open_recording(file.absolute, job.rate, job.hints)
    if not set(file.columns) <= set(recording.columns):
        raise RecordingError(file.path, f"a worker finds other columns in {file.absolute}; {hint}")
    recording.use(file.columns)
    return Part(recording, file.columns)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """A file may be read more than once."""
    told: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in told
        told.add(record.getMessage())
        return new

    list(FILE_FORMATS.values())  # so that their loggers exist
    names = [name for name in logging.root.manager.loggerDict if name.startswith("drivers.recordings.")]
    loggers = [log, *map(logging.getLogger, names)]
    for logger in loggers:
        logger.addFilter(is_new)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_new)


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    """The reader's warnings belong to the user, not in a worker's log. Other threads count other files."""
    messages: list[str] = []

    class Collector(logging.Handler):
        """Keeps the warnings of this thread, and of one that reads ahead for it."""

        def emit(self, record: logging.LogRecord) -> None:
            if self in _captures.get():
                messages.append(record.getMessage())

    collector, loggers = (
        Collector(logging.WARNING),
        (logging.getLogger("drivers"), log),
    )  # `log` repeats those of workers
    for logger in loggers:
        logger.addHandler(collector)
    token = _captures.set((*_captures.get(), collector))
    try:
        yield messages
    finally:
        _captures.reset(token)
        for logger in loggers:
            logger.removeHandler(collector)


@contextmanager
def _processes(count: int) -> Iterator[_Pool]:
    import multiprocessing  # most runs need neither, and start sooner without
    from concurrent.futures import ProcessPoolExecutor

    def explained(call: Callable[[], Any]) -> Any:
        try:
            return call()
        except BrokenExecutor:
            raise MonitorError("a counting process was killed; if memory ran out, give fewer --jobs") from None

    others = set(multiprocessing.active_children())
    spawn = multiprocessing.get_context("spawn")  # a fork would copy the progress bar's thread while it runs
    with ProcessPoolExecutor(count, spawn, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as executor:
        try:
            yield _Pool(
                lambda file: explained(lambda: executor.submit(count_batch, file)),
                lambda future, _: explained(future.result),
                lambda: count,
            )
        except BaseException:
            for child in set(multiprocessing.active_children()) - others:  # or each would first finish its file
                child.terminate()
            raise


@contextmanager
def _cluster(url: str) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError:
        raise UsageError("this needs Dask; pip install 'fatigue-monitor[cluster]'", "--scheduler") from None
    dask: Any = distributed
    for logger in "distributed", "distributed.client":  # they log tracebacks for what is explained here
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    # The finalizer of a client that never connected waits 20 s for nothing, and then prints a traceback.
    connect = type("Client", (dask.Client,), {"__del__": lambda _: None})
    try:
        client = connect(url, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise MonitorError(f"no Dask scheduler answers at {url}; check the address, and that it is running") from None
    except Exception as error:
        raise UsageError(f"cannot use {url} ({error}); write it like tcp://HOST:8786", "--scheduler") from None

    @contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except (OSError, CancelledError):
            raise MonitorError(f"lost the Dask scheduler at {url}; start it again, and repeat the command") from None
        except MonitorError:
            raise
        except Exception as error:
            hint = "the scheduler and each worker need this release of fatigue-monitor[cluster]"
            raise MonitorError(f"the cluster failed ({type(error).__name__}: {error}); {hint}") from None

    def submit(file: BatchJob) -> Any:
        with explained():
            return client.submit(count_batch, file, pure=False)

    def size() -> int:
        with explained():
            return int(sum(client.nthreads().values()))

    def wait(future: Any, file: BatchJob) -> Result | Exception:
        """Dask counts a dead worker's files again elsewhere. Each is added once, here, however often it was counted."""
        had_workers, told, timeout = time.monotonic(), False, 1.0
        while True:
            with explained():
                try:
                    result: Result | Exception = future.result(timeout=timeout)
                    return result
                except dask.KilledWorker:
                    raise MonitorError(
                        f"{file.files[0].path}: each worker that tried it died; give them more memory"
                    ) from None
                except TimeoutError:
                    timeout *= 2 if future.done() else 1  # fetching a large result must fit in it too
            if size():
                had_workers = time.monotonic()
            elif time.monotonic() - had_workers > WORKERLESS_SECONDS:
                raise MonitorError(f"the scheduler at {url} has no workers; start some with `dask worker {url}`")
            elif not told:
                log.warning("the scheduler has no workers; waiting %.0f s for one", WORKERLESS_SECONDS)
                told = True

    with client:
        yield _Pool(submit, wait, size)
