"""Running Apprise in a process of its own for each notice, so that the daemon never holds its 45 MB."""

import asyncio
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from monitor.outputs._base import Undelivered
from monitor.outputs._http import tls_context
from monitor.outputs.notify import NotifyOptions
from monitor.outputs.notify.wording import Notice

TIMEOUT = 90.0  # seconds, of which a small computer needs many to load Apprise
COMMAND = sys.executable, "-P", str(Path(__file__).with_name("child.py"))


class Refused(Exception):
    """Sending it again would not help, or would repeat it for those who have it."""


async def send(options: NotifyOptions, notice: Notice | None) -> None:
    """Raises Undelivered or Refused. Without a notice, it only checks the URL."""
    url = options.url.get_secret_value().strip() if options.url else ""
    request = {"url": url, "notice": notice and notice.as_json(), "timeout": TIMEOUT}
    environment = dict(os.environ)
    if options.ca_file:
        tls_context(options.ca_file)  # says what is wrong with the file
        environment |= dict.fromkeys(["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"], str(options.ca_file))
    answer = await ask_child(request, environment)
    if answer["cause"]:
        raise Refused(answer["cause"]) if answer["final"] else Undelivered(answer["cause"], answer["retry_after"])


async def ask_child(request: dict[str, Any], environment: dict[str, str]) -> Any:
    pipe, nowhere = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL  # a traceback could quote the URL
    child = await asyncio.create_subprocess_exec(*COMMAND, stdin=pipe, stdout=pipe, stderr=nowhere, env=environment)
    try:
        async with asyncio.timeout(TIMEOUT):
            printed, _ = await child.communicate(json.dumps(request).encode())
    except TimeoutError:
        raise Undelivered(f"no answer within {TIMEOUT:g} s") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    try:
        return json.loads(printed.splitlines()[-1])
    except (IndexError, ValueError):
        raise Undelivered(f"the process that runs Apprise ended with status {child.returncode}") from None
