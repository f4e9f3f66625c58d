"""Everything to InfluxDB: version 1 through /write, versions 2 and 3 through influxdb-client."""

import base64
import contextlib
import importlib.util
import itertools
import json
import re
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager
from typing import Any, Self
from urllib.parse import urlencode

from pydantic import StrictBool, field_validator, model_validator

from drivers.options import LocalPath, OptionError, Secret
from monitor.message import Kind, Message
from monitor.outputs import _http, _line_protocol
from monitor.outputs._base import Output, OutputOptions, Undelivered, in_thread
from monitor.outputs._http import HungUp, Poster, Reply, split_url, tls_context

BYTES_PER_WRITE = 100_000  # goes through a slow mobile link within the timeout

# A wrong port, proxy or organisation gives 400 or 422 too, and must not cost any data. InfluxDB explains in JSON.
EXPLANATION = re.compile(r'"(?:error|message)":\s*"((?:[^"\\]|\\.)*)')  # the JSON may be cut short
BLAMES_A_LINE = re.compile(r"\b(partial write|pars(e|ing)|conflict|retention|lines?|fields?|columns?|points?)\b", re.I)
OF_A_LINE = re.compile(r'"error_message":\s*"((?:[^"\\]|\\.)*)')  # version 3 may give the cause apart

# These match from the start of a reason, since its end may quote a line, and so anybody's text.
OTHERS_STORED = re.compile(r"(failure writing points to database: )?partial write\b")
_WRAPPERS = r"((?:[a-z_ ]+ (?:error|failed|database|occurred|endpoint)|partial write): )*"
# Faults of the server, which it reports with 400 or 422 as if a line were wrong.
SERVER_FAULTS = {
    re.compile(f"{_WRAPPERS}(?:{pattern})"): hint
    for pattern, hint in {
        r"(Update to schema|Adding a new database) would exceed|max[- ](series|values)[- ]per": (
            "the server is at one of its own limits; raise that, or delete what it no longer needs"
        ),
        r"this service is overloaded|error from (wal|persister|table buffer)|object store error": (
            "the server cannot take data now"
        ),
        r"cannot write to|attempted to modify resource|(error validating )?(database|db) name|invalid character": (
            "the server takes no writes for this database; check url, and bucket or database"
        ),
    }.items()
}


class InfluxOptions(OutputOptions):
    """The server, and the keys of either version 1 or versions 2 and 3."""

    url: str
    database: str | None = None
    retention_policy: str | None = None
    username: str | None = None
    password: Secret = None
    org: str | None = None
    bucket: str | None = None
    token: Secret = None
    ca_file: LocalPath | None = None
    matrix: StrictBool = True

    @property
    def kinds(self) -> frozenset[Kind]:
        kinds: frozenset[Kind] = frozenset({"status", "alarm", "event", "statistics"})
        return kinds | {"matrix"} if self.matrix else kinds

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("credentials do not belong in the URL; use the keys username and password, or token")
        path = split_url(url).path.rstrip("/")
        if "?" in url or "#" in url or path.endswith("/write"):
            raise ValueError('the URL names only the server, as in "http://127.0.0.1:8086"')
        return url.rstrip("/")

    @model_validator(mode="after")
    def _check_version(self) -> Self:
        versions = "InfluxDB 1 takes database, and versions 2 and 3 take org, bucket and token"
        given = self.model_fields_set  # a secret may be given and yet not fetched
        if not self.database and not given & {"org", "bucket", "token"}:
            raise OptionError("database", f"missing; {versions}")
        foreign = {"org", "bucket", "token"} if self.database else {"retention_policy", "username", "password"}
        if mixed := given & foreign:
            raise OptionError(min(mixed), f"belongs to another version; {versions}")
        if "password" in given and not self.username:
            raise OptionError("password", "a password needs a user; add username")
        if self.token and not re.fullmatch(r"[ -~]+", self.token.get_secret_value()):
            raise OptionError("token", "must be one line of ASCII; copy it again")
        if not self.database:
            for key in ("bucket", "org"):
                if not getattr(self, key):
                    raise OptionError(key, f"missing; {versions} (3 accepts any org)")
            if not importlib.util.find_spec("influxdb_client"):
                raise OptionError("bucket", "needs influxdb-client; run: pip install 'fatigue-monitor[influxdb]'")
        return self

    def open(self, monitor: str) -> Output:
        return Influx(self, monitor)


class Influx(Output):
    """A point with the same tags and time overwrites itself, so anything may be sent twice."""

    def __init__(self, options: InfluxOptions, monitor: str) -> None:
        super().__init__(f"InfluxDB at {options.url}")
        self._monitor = monitor
        self._api = Version1(options) if options.database else Version2(options)
        self._secret = options.password or options.token

    def connect(self) -> AbstractAsyncContextManager[None]:
        return self._api.connect()

    async def send(self, batch: list[Message]) -> AsyncIterator[list[Message]]:
        # A refusal does not say which points it means, so alarms go apart: no figure is then taken for one.
        for _, alike in itertools.groupby(batch, lambda message: message.kind == "alarm"):
            waiting = list(alike)
            lines: list[str] = []
            owners: list[Message] = []
            messages: list[Message] = []
            size = 0
            for message in waiting:
                messages.append(message)
                lines += (own := _line_protocol.lines(self._monitor, message))
                owners += [message] * len(own)
                size += sum(map(len, own))
                if size >= BYTES_PER_WRITE or message is waiting[-1]:
                    if lines:
                        await self._write(lines, owners)
                    yield messages
                    lines, owners, messages, size = [], [], [], 0

    async def _write(self, lines: list[str], owners: list[Message]) -> None:
        """Halve what is refused, until only the lines at fault are left. `owners` has the message of each."""
        try:
            reply = await self._api.write("\n".join(lines).encode())
        except HungUp:  # one way to say "too large"
            if len(lines) == 1:
                raise
        else:
            if reply.status == 204:  # a 200 comes from some other web server
                return
            reason = self._reason(reply)
            fault = next((hint for pattern, hint in SERVER_FAULTS.items() if pattern.match(reason)), None)
            blames_a_line = EXPLANATION.search(reply.text) and BLAMES_A_LINE.search(reply.text)
            if fault or not (reply.status == 413 or (reply.status in (400, 422) and blames_a_line)):
                raise reply.undelivered(f"{fault or self._hint(reply)} ({reason})")
            if len(lines) == 1 or OTHERS_STORED.match(reason):
                count = re.findall(r"\bdropped=([1-9][0-9]{0,8})", reason) or [len(lines)]
                oldest = owners[: int(count[-1])]  # as a rule, they had expired
                self.refused(f"points that were refused with HTTP {reply.status}: {reason}", oldest)
                return
        for half in slice(len(lines) // 2), slice(len(lines) // 2, None):
            await self._write(lines[half], owners[half])

    def _reason(self, reply: Reply) -> str:
        text = reply.text
        if parts := [match[1] for pattern in (EXPLANATION, OF_A_LINE) if (match := pattern.search(text))]:
            with contextlib.suppress(ValueError):
                text = ": ".join(json.loads(f'"{part}"') for part in parts)
        return text.replace(self._secret.get_secret_value(), "***").strip() if self._secret else text.strip()

    def _hint(self, reply: Reply) -> str:
        if reply.status in (401, 403):
            return f"access is denied; check {self._api.credentials}"
        if reply.status == 404 or "not found" in reply.text:
            return self._api.when_missing
        return "the server cannot take data now" if reply.status >= 429 else "check that url leads to InfluxDB"


class Version1:
    """Writes through /write, and creates a missing database."""

    credentials = "username and password"
    when_missing = "check url, and create the database and any retention_policy on the server"

    def __init__(self, options: InfluxOptions) -> None:
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        if options.username:
            login = f"{options.username}:{options.password.get_secret_value() if options.password else ''}"
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        self._poster = Poster(options.url, headers, options.ca_file)
        self.connect = self._poster.connect
        policy = {"rp": options.retention_policy} if options.retention_policy else {}
        self._write_path = "/write?" + urlencode({"db": options.database, **policy})
        name = re.sub(r'["\\]', r"\\\g<0>", options.database or "")
        self._create_path = "/query?" + urlencode({"q": f'CREATE DATABASE "{name}"'})

    async def write(self, body: bytes) -> Reply:
        reply = await self._poster.post(body, self._write_path)
        if reply.status == 404 and "database not found" in reply.text:
            await self._poster.post(b"", self._create_path)  # if that is not allowed, the next answer is the same
            reply = await self._poster.post(body, self._write_path)
        return reply


class Version2:
    """Writes to versions 2 and 3 through influxdb-client."""

    credentials = "token"
    when_missing = "check url, org and bucket; before version 1.8, use the key database in their place"

    def __init__(self, options: InfluxOptions) -> None:
        self._options = options
        self._client: Any = None

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        self._client = self._client or await in_thread(self._make_client)
        try:
            yield
        finally:
            self._client.api_client.rest_client.pool_manager.clear()  # close() leaves the sockets open

    async def write(self, body: bytes) -> Reply:
        return await in_thread(lambda: self._write_blocking(body))

    def _make_client(self) -> Any:
        from influxdb_client.client.influxdb_client import InfluxDBClient

        options = self._options
        return InfluxDBClient(
            options.url,
            token=options.token.get_secret_value() if options.token else "",
            timeout=int(_http.TIMEOUT * 1000),
            ssl_context=tls_context(options.ca_file),
        )

    def _write_blocking(self, body: bytes) -> Reply:
        from influxdb_client.rest import ApiException
        from influxdb_client.service.write_service import WriteService
        from urllib3.exceptions import HTTPError, ProtocolError, ReadTimeoutError

        # The layer beneath write_api(), which hides the status, and so takes any web page for a success.
        service: Any = WriteService
        try:
            _, status, _ = service(self._client.api_client).post_write_with_http_info(
                self._options.org,
                self._options.bucket,
                body,
                precision="ns",
                content_type="text/plain; charset=utf-8",
                urlopen_kw={"redirect": False},
            )
        except ApiException as error:
            if not error.status:
                raise Undelivered(f"cannot connect ({error.reason}); check url and ca_file") from None
            text = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body or ""
            return Reply(error.status, text[: _http.LONGEST_REPLY], error.retry_after or "")
        except ProtocolError:
            raise HungUp from None
        except ReadTimeoutError:
            raise Undelivered(f"no answer within {_http.TIMEOUT:g} s") from None
        except HTTPError as error:
            raise Undelivered(f"cannot connect ({error.__cause__ or error}); check url, and that it is up") from None
        return Reply(status)
