import contextlib
import uuid

import pytest

from tests.monitor.outputs.rig import Subscriber, WebServer


@pytest.fixture
async def web_server():
    server = WebServer()
    await server.start()
    yield server
    await server.stop()


@pytest.fixture
def subscribe():
    with contextlib.ExitStack() as subscribers:
        yield lambda broker: subscribers.enter_context(contextlib.closing(Subscriber(broker, uuid.uuid4().hex)))
