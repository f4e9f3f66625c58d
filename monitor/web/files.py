"""The page's files, read once. Only what is listed here can be served, so no path ever reaches the disk."""

import logging
from pathlib import Path

from monitor.web.responses import Body, compressed

log = logging.getLogger(__name__)

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".webmanifest": "application/manifest+json",
}


def page_files() -> dict[str, Body]:
    """By their path on the server."""
    web = Path(__file__).parent
    files = [*web.glob("static/**/*"), *web.glob("vendor/*")]  # setup.py puts uPlot in vendor/
    paths = {f"/{path.relative_to(web).as_posix()}": path for path in files}
    paths["/"] = web / "static/index.html"
    if "/vendor/uPlot.iife.js" not in paths:
        log.warning("the page has no charts, since uPlot is not in %s; install the monitor again", web / "vendor")
    return {
        route: compressed(Body(_TYPES[path.suffix], path.read_bytes()))
        for route, path in paths.items()
        if path.suffix in _TYPES and path.is_file()
    }
