"""Alarms and digests in plain words, to e-mail, chat and push services, through Apprise."""

import re
from importlib.util import find_spec
from typing import Literal, Self

from pydantic import SecretStr, field_validator, model_validator

from drivers.options import Duration, LocalPath, OptionError, Secret, ZonedOptions
from monitor.message import Kind
from monitor.outputs._base import Output, OutputOptions
from monitor.outputs._http import split_url
from monitor.outputs.notify.schedule import Schedule


class NotifyOptions(OutputOptions, ZonedOptions):
    """Where to send messages for people, and which."""

    url: Secret
    severity: Literal["info", "warning", "critical"] = "info"
    page: str | None = None
    digest: str | None = None
    longest_pause: Duration = 300.0
    ca_file: LocalPath | None = None

    @property
    def kinds(self) -> frozenset[Kind]:
        return frozenset({"alarm", "digest", "stop"})

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not re.fullmatch(r"\s*\w+://.*\s*", url.get_secret_value()):
            raise ValueError('write one Apprise URL, such as "mailtos://USER:PASSWORD@HOST" or "ntfys://HOST/TOPIC"')
        return url

    @field_validator("page")
    @classmethod
    def _check_page(cls, page: str) -> str:
        parts = split_url(page)
        if re.search(r"[?#<>()]", page) or "@" in parts.netloc:
            raise ValueError('write the address of the page alone, such as "https://bridge-7.example.org/"')
        return page if parts.path.endswith("/") else f"{page}/"

    @field_validator("digest")
    @classmethod
    def _check_digest(cls, digest: str) -> str:
        return str(Schedule.parse(digest))

    @model_validator(mode="after")
    def _has_apprise(self) -> Self:
        if self.url and not find_spec("apprise"):
            raise OptionError("url", "this needs Apprise; run `pip install 'fatigue-monitor[notify]'`")
        return self

    def open(self, monitor: str) -> Output:
        from monitor.outputs.notify.output import Notifier

        return Notifier(self, monitor)
