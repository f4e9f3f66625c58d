"""The manual's tables of keys, and its TOML examples, against the models that read a configuration.

A table of keys is one whose first column is headed "Key" or "Option". A row may name several keys, with one default for
all or one for each. A default in words ("none", "the system's") stands for a key that has no fixed one.
"""

import re
import textwrap
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import TypeAdapter

from drivers.formats import FORMATS
from drivers.options import Options, seconds
from drivers.sources import SOURCES
from monitor.outputs import OUTPUTS
from monitor.settings.alarm import AlarmSettings
from monitor.settings.live_channel import LiveChannelSettings
from monitor.settings.load import MonitorSettings
from monitor.settings.spectral import SpectralSettings
from monitor.settings.web import WebSettings
from tests.docs.manual import DOCS, PAGES, blocks, name_of, prose

TYPED = {"sources": SOURCES, "outputs": OUTPUTS}
PLAIN = {"monitor": MonitorSettings, "web": WebSettings, "channels": LiveChannelSettings, "alarms": AlarmSettings}
# The pages on which each kind of table is documented.
HOMES = {
    "monitor": ["reference/configuration.md"],
    "web": ["reference/configuration.md"],
    "alarms": ["reference/configuration.md"],
    "channels": [
        "reference/configuration.md",
        "reference/gauges.md",
        "reference/mean-stress.md",
        "how-to/vibration.md",
        "explanation/crack-growth.md",
        "explanation/reliability.md",
    ],
    "sources": ["reference/sources.md", "reference/instruments.md", "reference/files.md", "how-to/simulator.md"],
    "formats": ["reference/sources.md", "reference/instruments.md", "reference/payloads.md", "reference/sparkplug.md"],
    "outputs": ["reference/outputs.md"],
}
# Defaults that a model leaves empty, and works out later.
COMPUTED = {(SpectralSettings, "segment"): SpectralSettings().segment_seconds}
# Keys that a validator requires, though the field has a default.
REQUIRED = {(LiveChannelSettings, "unit")}
IN_WORDS = object()


def inner_models(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Options):
        yield annotation
    for argument in get_args(annotation):
        yield from inner_models(argument)


def every_model():
    models = dict(PLAIN)
    for kind, plugins in (TYPED | {"formats": FORMATS}).items():
        models |= {f"{kind}.{name}": model for name, model in plugins.items()}
    for name, model in list(models.items()):
        for key, field in model.model_fields.items():
            models |= {f"{name}.{key}": inner for inner in inner_models(field.annotation) if key != "format"}
    return models


MODELS = every_model()


def homes(name):
    return [DOCS / page for page in HOMES[name.partition(".")[0]]]


def key_tables(page):
    """Each as {key: its default as written, or "" if the table has no such column}."""
    for table in re.findall(r"(?:^\|.*\n)+", prose(page), re.MULTILINE):
        heads, _, *rows = ([cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in table.splitlines())
        if heads[0] in ("Key", "Option"):
            yield dict(pair for row in rows for pair in defaults_in(row, heads))


def defaults_in(row, heads):
    keys = re.findall(r"`([^`]+)`", row[0])
    cell = row[heads.index("Default")] if "Default" in heads else ""
    each = cell.split("; " if "; " in cell else ", ")
    return zip(keys, each if len(each) == len(keys) else [cell] * len(keys), strict=True)


def value_of(written):
    text = written.strip("`")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return seconds(text)
        except ValueError:
            return IN_WORDS


def has_fixed_default(field):
    return not field.is_required() and field.get_default(call_default_factory=True) not in (None, "", (), [], {})


def is_right(model, key, written):
    field, value = model.model_fields[key], value_of(written)
    if field.is_required() or written == "required":
        return (field.is_required() or (model, key) in REQUIRED) and written.startswith("required")
    if value is IN_WORDS:
        return not has_fixed_default(field)
    default = COMPUTED.get((model, key), field.default)
    if value == (str(default) if isinstance(default, Path) else default):
        return isinstance(value, bool) == isinstance(default, bool)
    try:  # such as a count of signals, which the model keeps as their names
        return TypeAdapter(field.rebuild_annotation()).validate_python(value) == default
    except ValueError:
        return False


def mistakes(table, model):
    unknown = [f"{key} is no key" for key in table if key not in model.model_fields]
    stated = {key: written for key, written in table.items() if written and key in model.model_fields}
    wrong = [f"{key} is not {written}" for key, written in stated.items() if not is_right(model, key, written)]
    return unknown + wrong


def tables_of(name):
    return [table for page in homes(name) for table in key_tables(page) if not mistakes(table, MODELS[name])]


@pytest.mark.parametrize("page", sorted({page for name in MODELS for page in homes(name)}), ids=name_of)
def test_each_table_has_only_real_keys_and_their_defaults(page):
    models = [model for name, model in MODELS.items() if page in homes(name)]
    closest = [min((mistakes(table, model) for model in models), key=len) for table in key_tables(page)]
    assert not [mistake for found in closest for mistake in found]


@pytest.mark.parametrize("name", MODELS)
def test_every_key_is_documented(name):
    model, tables = MODELS[name], tables_of(name)
    missing = [
        key
        for key, field in model.model_fields.items()
        if key != "type" and not any(key in table and (table[key] or not has_fixed_default(field)) for table in tables)
    ]
    assert not missing, f"no table gives these with their defaults: {', '.join(missing)}"


def unknown_keys(table, model):
    return table.keys() - model.model_fields.keys()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=name_of)
def test_toml_examples_parse_and_use_real_keys(page):
    for example in blocks(page, "toml"):
        document = tomllib.loads(textwrap.dedent(example))
        for kind, model in PLAIN.items():
            tables = [document.get(kind, {})] if kind in ("monitor", "web") else document.get(kind, {}).values()
            assert not [key for table in tables for key in unknown_keys(table, model)]
        for kind, plugins in TYPED.items():
            for name, table in document.get(kind, {}).items():
                if (type_ := table.get("type", name)) in plugins or "type" in table:
                    assert unknown_keys(table, plugins[type_]) <= {"type"}
