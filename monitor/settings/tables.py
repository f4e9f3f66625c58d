"""Checks one table of settings, from a file or from flags. An error names the key and the fix."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from drivers.options import OptionError, Options
from drivers.text import suggest
from monitor.errors import UsageError

Model = TypeVar("Model", bound=Options)


def build(model: type[Model], table: Any, where: str = "", context: Mapping[str, Any] | None = None) -> Model:
    """Validate one table, which stands under the key `where`."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as errors:
        error = errors.errors()[0]
    raise _usage_error(error, table, where)


def check_keys(model: type[Options], table: dict[str, Any], where: str) -> None:
    """Validate each key by itself, in a table that need not be complete."""
    for key in table:
        if key not in model.model_fields:
            raise UsageError(f"unknown key; {suggest(key, model.model_fields)}", f"{where}.{key}")
    try:
        model.model_validate(table)
    except ValidationError as errors:
        for error in errors.errors():
            if error["loc"] and error["loc"][0] in table:
                raise _usage_error(error, table, where) from None


def _usage_error(error: ErrorDetails, table: Any, where: str) -> UsageError:
    keys = [where, *_keys_to(error, table)]
    if isinstance(cause := error.get("ctx", {}).get("error"), OptionError):
        keys.append(cause.key)
    return UsageError(_hint(error), ".".join(filter(None, keys)))


def _keys_to(error: ErrorDetails, table: Any) -> list[str]:
    """The error's location, less the names that pydantic adds for the branches of a union."""
    keys = []
    for step in error["loc"]:
        if isinstance(table, dict) and step in table:
            keys.append(str(step))
            table = table[step]
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        keys.append(error["loc"][-1])
    return keys


def _hint(error: ErrorDetails) -> str:
    match error["type"]:
        case "value_error":
            return str(error["ctx"]["error"])
        case "missing" if isinstance(error["loc"][-1], str):
            return "missing; add it"
        case "missing" | "tuple_type":
            return "should be a list of two, such as [-100, 100]"
        case "literal_error" if isinstance(error["input"], str):
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"]) or [error["ctx"]["expected"]]
            return f"{error['input']!r} is not known; {suggest(error['input'], choices)}"
        case "dict_type" | "model_type":
            return "should be a table, such as [channels.NAME] with its keys beneath"
        case "float_type" | "int_type" if isinstance(error["input"], str):
            return "should be a number; write it without quotes or a unit, and with a point for decimals"
    return error["msg"].removeprefix("Input ")
