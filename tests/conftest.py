"""Fixtures for the whole suite."""

import contextlib
import gc
import logging
import os
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.servers import InfluxDB, Mosquitto, Unavailable, VictoriaMetrics
from tests.sites import Device, Site

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever of our modules are loaded, so a seed would not fix its examples.
providers.is_local_module_file = lambda _: False


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk every module and every test


@pytest.fixture(autouse=True)
def _log_level():
    """A command sets it for its whole process."""
    yield
    logging.getLogger("monitor").setLevel(logging.NOTSET)


@contextlib.contextmanager
def running(kind, folders, *arguments):
    try:
        server = kind(folders.mktemp(kind.program), *arguments)
    except Unavailable as reason:
        # In CI, a skip would pass for a success.
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(reason))
    with server:
        yield server


@pytest.fixture
def start_server(tmp_path_factory):
    """start_server(InfluxDB, ...) starts a server for this test alone."""
    with contextlib.ExitStack() as servers:
        yield lambda kind, *arguments: servers.enter_context(running(kind, tmp_path_factory, *arguments))


@pytest.fixture
def start_mosquitto(start_server):
    return lambda extra_config="": start_server(Mosquitto, extra_config)


@pytest.fixture
def mosquitto(start_mosquitto):
    return start_mosquitto()


@pytest.fixture
def broker(mosquitto):
    """For a test that any broker must pass. tests/drivers/trial_rabbitmq.py runs it again."""
    return mosquitto


@pytest.fixture(scope="session")
def _shared_influxdb(tmp_path_factory):
    with running(InfluxDB, tmp_path_factory) as server:
        yield server


@pytest.fixture
def influxdb(_shared_influxdb):
    """A running server, with a new and empty `database`."""
    server = _shared_influxdb
    server.start()  # the last test may have stopped it
    server.database = f"test_{uuid.uuid4().hex}"
    server.query(f"CREATE DATABASE {server.database}")
    return server


@pytest.fixture
def victoria(start_server):
    return start_server(VictoriaMetrics)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the recordings are not in ../shared/data, beside the checkout")
    return folder


@pytest.fixture
def site(tmp_path):
    with contextlib.closing(Site(tmp_path)) as site:
        yield site


@pytest.fixture
def device(tmp_path):
    device = Device(tmp_path / "tty")
    yield device
    device.unplug()
