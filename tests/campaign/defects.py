"""Faults that `--defect` puts into the monitor, to show that the campaign finds them."""

import itertools
import os

from drivers.sources.serial.reader import PortReader
from monitor.daemon.monitor import Monitor
from monitor.storage import files


def no_database_sync():
    connect = files._connect
    files._connect = lambda *arguments: connect(*(each if "FULL" not in str(each) else OFF for each in arguments))


def no_file_sync():
    os.fdatasync = lambda _: None


def dropped_reads():
    put, reads = PortReader._put, itertools.count(1)
    PortReader._put = lambda reader, event: (isinstance(event, bytes) and next(reads) % 100 == 0) or put(reader, event)


def late_serial():
    """The port's samples are counted a second after they come."""
    deliver, waiting = Monitor.deliver, []

    def late(monitor, source, block):
        if source != "daq":
            return deliver(monitor, source, block)
        waiting.append((monitor.clock.steady(), block))
        while waiting and (monitor.clock.steady() - waiting[0][0] > 1 or monitor.sources[source]._stopping):
            deliver(monitor, source, waiting.pop(0)[1])
        return None

    Monitor.deliver = late


OFF = "synchronous = OFF"
DEFECTS = {each.__name__: each for each in (no_database_sync, no_file_sync, dropped_reads, late_serial)}
