"""Each change of an alarm, as JSON in a POST request."""

import re
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import ClassVar, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator, model_validator

from drivers.options import LocalPath, OptionError, Secret
from monitor.message import Kind, Message
from monitor.outputs._base import Output, OutputOptions, as_json
from monitor.outputs._http import Poster, split_url

# These are no fault of the message. The next would fare no better, so all are kept until the cause is fixed.
HINTS = {
    **dict.fromkeys((401, 403, 407), "access is denied; check url and headers"),
    **dict.fromkeys((404, 405, 410), "there is no hook at this address; check url"),
    **dict.fromkeys((408, 425, 429), "the server is busy"),
}


class WebhookOptions(OutputOptions):
    """Where to post alarms, and with which headers."""

    kinds: ClassVar[frozenset[Kind]] = frozenset({"alarm"})

    url: Secret
    headers: dict[str, Secret] = {}  # noqa: RUF012 (pydantic copies it)
    ca_file: LocalPath | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            split_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _check_headers(self) -> Self:
        for name, value in self.headers.items():
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
                raise OptionError("headers", 'a name is one word without a colon, as in { X-Api-Key = "..." }')
            if value and not value.get_secret_value().isprintable():
                raise OptionError("headers", f"the value of {name} must be one line of text")
            if name.lower() == "authorization" and self.url and "@" in urlsplit(self.url.get_secret_value()).netloc:
                raise OptionError("headers", "the url holds credentials too; remove those, or Authorization")
        return self

    def open(self, monitor: str) -> Output:
        return Webhook(self, monitor)


class Webhook(Output):
    """Posts one alarm a request."""

    def __init__(self, options: WebhookOptions, monitor: str) -> None:
        super().__init__("webhook")
        self._monitor = monitor
        headers = {name.title(): value.get_secret_value() for name, value in options.headers.items() if value}
        url = options.url.get_secret_value() if options.url else ""
        self._poster = Poster(url, {"Content-Type": "application/json"} | headers, options.ca_file)

    def connect(self) -> AbstractAsyncContextManager[None]:
        return self._poster.connect()

    async def send(self, batch: list[Message]) -> AsyncIterator[list[Message]]:
        alarm = batch[0]  # one at a time, so that a crash makes people read at most one again
        text = re.sub(r"<(?=\S)", "‹", alarm.body.get("text", ""))  # a chat takes <!here> or <url|name> for markup
        body = {key: value for key, value in alarm.body.items() if key != "description"}  # as released
        reply = await self._poster.post(as_json(self._monitor, replace(alarm, body=body), text=text))
        # The reply's text is never shown: servers often quote the URL in it.
        if 400 <= reply.status < 500 and reply.status not in HINTS:
            self.refused(f"an alarm that was refused with HTTP {reply.status}: {text}")
        elif not 200 <= reply.status < 300:
            raise reply.undelivered(HINTS.get(reply.status, "the server failed"))
        yield [alarm]
