"""Access control: the token, and the checks against cross-site requests and DNS rebinding."""

import base64
import hashlib
import hmac
import ipaddress
import re
import socket

from aiohttp import web

from monitor.settings.web import WebSettings

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "manifest-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
    "Server": "fatigue-monitor",
}
CHALLENGE = {"WWW-Authenticate": 'Basic realm="fatigue-monitor: any user, and the token as password"'}


class RequestError(Exception):
    """A request that is refused, with its HTTP status and a hint for the client."""

    def __init__(self, status: int, hint: str) -> None:
        super().__init__(hint)
        self.status = status


class AccessControl:
    """Checks each request's host, origin, token and method against the [web] settings."""

    def __init__(self, settings: WebSettings) -> None:
        self._settings = settings
        self._names = {"localhost", *settings.hosts}
        if not settings.listen.is_loopback:
            own = socket.gethostname().lower()
            self._names |= {own, f"{own}.local"}

    def check(self, request: web.BaseRequest) -> None:
        """Raises RequestError."""
        if not self.is_known_host(request.headers.get("Host", "")):
            raise RequestError(403, "this host name is not allowed; add it to `hosts` under [web]")
        if self._is_cross_site(request):
            raise RequestError(403, "another site's page may not use this monitor")
        if request.path != "/healthz" and not self._has_token(request.headers.get("Authorization", "")):
            raise RequestError(401, "give the token, as `Authorization: Bearer TOKEN` or as the password of any user")
        if request.method not in ("GET", "HEAD") and self._settings.read_only:
            raise RequestError(403, "this page is read-only; use the `fatigue-monitor` command on the monitor")

    def is_known_host(self, host: str) -> bool:
        """Any IP address is allowed, since DNS rebinding needs a name."""
        match = re.fullmatch(r"(?:\[(.+)\]|([^:]+?)\.?)(?::[0-9]+)?", host.lower())
        if not match:
            return False
        try:
            ipaddress.ip_address(match[1] or match[2])
        except ValueError:
            return match[2] in self._names
        return True

    def _is_cross_site(self, request: web.BaseRequest) -> bool:
        headers = request.headers
        if "Origin" in headers and not self._is_own_origin(headers["Origin"].lower(), request):
            return True
        is_link = (request.method, request.path, headers.get("Sec-Fetch-Dest")) == ("GET", "/", "document")
        return headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none") and not is_link

    def _is_own_origin(self, origin: str, request: web.BaseRequest) -> bool:
        """A proxy may have left the port out of Host, or have put the monitor's address there."""
        headers, address = request.headers, origin.partition("://")[2]
        host, name = headers["Host"].lower(), re.sub(r":[0-9]+$", "", address)
        # With a Host that has no port, a page on another port passes this too. Its browser still lets it read no
        # answer and post no JSON, since no response has the headers that would allow either.
        if host in (address, name) or address in self._settings.hosts:
            return True
        vouched = (
            headers.get("Sec-Fetch-Site") == "same-origin" or headers.get("X-Forwarded-Host", "").lower() == address
        )
        return name in self._settings.hosts and vouched

    def _has_token(self, authorization: str) -> bool:
        if self._settings.token is None:
            return True
        scheme, _, credentials = authorization.partition(" ")
        given = credentials.strip().encode(errors="replace")
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        wanted = self._settings.token.get_secret_value().encode()
        return hmac.compare_digest(hashlib.sha256(given).digest(), hashlib.sha256(wanted).digest())  # of any length
