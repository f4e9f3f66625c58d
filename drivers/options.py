"""Building blocks for the configuration's tables."""

import os
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from drivers.text import suggest as suggest  # released here too

SECONDS_IN = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365.25 * 86400}


class OptionError(ValueError):
    """Raised by a table's validator to blame one of its keys."""

    def __init__(self, key: str, hint: str) -> None:
        super().__init__(hint)
        self.key = key


KeyMistake = OptionError  # its released name


class Options(BaseModel):
    """A table of the configuration. Unknown keys are errors, and errors never quote a value: it may be secret."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise OptionError(key, f"unknown key; {suggest(key, cls.model_fields)}")
        return table


class ZonedOptions(Options):
    """A table that knows the monitor's `timezone`, for times that are written without a zone."""

    _timezone: ZoneInfo = PrivateAttr()

    def model_post_init(self, context: Any, /) -> None:
        self._timezone = (context or {}).get("timezone") or ZoneInfo("UTC")

    @property
    def timezone(self) -> ZoneInfo:
        return self._timezone


def time_zone(name: Any) -> ZoneInfo:
    """The zone of a name such as "Europe/Prague"."""
    if isinstance(name, ZoneInfo):
        return name
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        known = sorted(available_timezones())
    if not known:
        raise ValueError("this computer has no time zones; install the package tzdata")
    sent = str(name).lower().replace(" ", "_")
    spellings = {spelling.lower(): zone for zone in known for spelling in (zone, zone.rpartition("/")[2])}
    close = [] if re.search(r"[-+]\d", sent) else get_close_matches(sent, spellings, 1, 0.8)  # Etc/GMT+1 is UTC-1
    hint = f"did you mean {spellings[close[0]]!r}?" if close else 'write a name such as "Europe/Prague" or "UTC"'
    raise ValueError(f"{name!r} is not a time zone; {hint}")


def seconds(duration: Any) -> Any:
    """A number of seconds from text such as "90 s", "12h" or "2 y"."""
    if not isinstance(duration, str):
        return duration
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?)\s*([a-z]*)\s*", duration)
    if not match or (match[2] or "s") not in SECONDS_IN:
        raise ValueError(f"{duration!r} is not a duration; write seconds, or a number and {', '.join(SECONDS_IN)}")
    return float(match[1]) * SECONDS_IN[match[2] or "s"]


def _beside_configuration(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character; remove it")
    try:
        os.fsencode(path)
        return Path((info.context or {}).get("folder", "")) / path.expanduser()
    except UnicodeError:
        raise ValueError("this locale cannot spell the path; set LANG=C.UTF-8, or use plain letters") from None
    except RuntimeError:
        raise ValueError(f"no home folder is known for {path.parts[0]!r}; write the path in full") from None


def _fetch_secret(secret: Any, info: ValidationInfo) -> Any:
    if not isinstance(secret, dict):
        return secret
    if (info.context or {}).get("skip_secrets"):  # `status` must work for a user who cannot read them
        return None
    match secret:
        case {"env": str(name)} if len(secret) == 1:
            if name not in os.environ:
                raise ValueError(f"the environment variable {name} is not set; set it where the monitor starts")
            return os.environ[name]
        case {"file": str(name)} if len(secret) == 1:
            path = _beside_configuration(Path(name), info)
            try:
                return path.read_text(encoding="utf-8-sig").strip("\r\n")
            except (OSError, UnicodeError) as error:
                reason = getattr(error, "strerror", "not UTF-8 text")
                raise ValueError(f"cannot read {path} ({reason}); put the secret in it") from None
    raise ValueError('write the secret as "text", { env = "NAME" } or { file = "PATH" }')


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Duration = Annotated[Number, Field(ge=0), BeforeValidator(seconds)]
LocalPath = Annotated[Path, AfterValidator(_beside_configuration)]
TimeZone = Annotated[ZoneInfo, PlainValidator(time_zone), PlainSerializer(str)]
Secret = Annotated[SecretStr | None, BeforeValidator(_fetch_secret)]
