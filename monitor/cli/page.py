"""The page of `run`, as its configuration changes. The web server is loaded only if there is one."""

import logging
import socket
from functools import partial

from monitor.daemon.monitor import Monitor
from monitor.daemon.tasks import BoundPage
from monitor.settings.load import Settings
from monitor.settings.web import Address, WebSettings


class Page:
    """Takes the port at once, so that one that is in use is refused before anything is counted or changed."""

    def __init__(self) -> None:
        self._serving: dict[Address, socket.socket] = {}

    def __call__(self, settings: Settings) -> BoundPage | None:
        if not (web := settings.web):
            return None
        from monitor.web.listener import listen

        listener = own.dup() if (own := self._serving.get(web.listen)) else listen(web.listen)
        return BoundPage(partial(self._serve, listener, web), listener.close)

    async def _serve(self, listener: socket.socket, settings: WebSettings, monitor: Monitor) -> None:
        from monitor.web.listener import url_of
        from monitor.web.server import serve

        logging.getLogger("monitor").info("the page is at %s", url_of(listener))
        self._serving = {settings.listen: listener}
        try:
            await serve(listener, settings, monitor)
        finally:
            self._serving = {}


def try_port(settings: WebSettings) -> None:
    from monitor.web.listener import listen

    listen(settings.listen).close()
