import os

import pytest

from tests.servers import Unavailable, find


@pytest.fixture(scope="session")
def tool():
    """Like `find`, but a tool that cannot be had skips the test, or fails it in CI."""

    def found(program, package):
        try:
            return find(program, package)
        except Unavailable as reason:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(reason))

    return found
