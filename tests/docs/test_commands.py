"""`--help`, and the reference page that is made from it."""

import os
import subprocess
import sys

import pytest
import typer.main

from monitor.cli import GROUPS, app
from tests.docs import commands_page


@pytest.mark.parametrize("columns", [60, 80])
def test_help_groups_every_command_with_its_whole_description(columns):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "monitor", "--help"],
        env=os.environ | {"COLUMNS": str(columns)},
        capture_output=True,
        text=True,
        check=True,
    )
    commands = typer.main.get_command(app).commands
    # A line may break at a space or after a hyphen, so spaces are left out of the comparison.
    sections = {part.partition(":")[0]: "".join(part.split()) for part in result.stdout.split("\n\n")}
    listed = []
    for heading, names in GROUPS.items():
        for name in names:
            description = commands[name].help.partition("\n\n")[0]
            assert name + "".join(description.split()) in sections[heading]
            listed.append(name)
    assert sorted(listed) == sorted(commands)
    assert max(map(len, result.stdout.splitlines())) <= columns
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"rich", "numpy"}


def test_the_reference_is_up_to_date():
    assert commands_page.PAGE.read_text() == commands_page.text(), "run scripts/update-docs"
