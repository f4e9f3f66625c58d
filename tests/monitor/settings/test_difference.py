from pathlib import Path

import pytest

from monitor.settings.difference import describe
from monitor.settings.load import load
from tests.sites import configuration

EXAMPLES = sorted(Path(__file__).parents[3].glob("config/*.toml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_does_not_differ_from_itself(path):
    """Or each reload would open its sources again."""
    assert not list(describe(load(path, secrets=False), load(path, secrets=False)))


def test_a_secret_in_a_file_is_compared_and_not_shown(tmp_path):
    (path := tmp_path / "site.toml").write_text(configuration(rest='[outputs.webhook]\nurl = { file = "hook" }'))
    (tmp_path / "hook").write_text("http://127.0.0.1:1/old")
    old = load(path)
    (tmp_path / "hook").write_text("http://127.0.0.1:1/new")
    assert list(describe(old, load(path))) == ["outputs changed: webhook"]
