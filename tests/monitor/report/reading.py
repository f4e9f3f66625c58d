"""A report, read back as a browser would."""

from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import pytest

from monitor.words import duration

HOSTILE = "</text></svg><script>alert(1)</script> $\\frac{$ {{ 7 * 7 }} \"'&amp; 橋"
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", ",%")
_LABELS = {
    "Damage": "damage",
    "Damage by ASTM E1049": "damage_astm",
    "Damage of closed cycles": "damage_closed",
    "Equivalent range": "equivalent_range",
    "Equivalent range by ASTM": "equivalent_range_astm",
    "Damage if the record repeats": "damage_repeating",
}
_COUNTS = {"Cycles": "cycles", "Samples counted": "samples", "Samples rejected": "rejected", "Gaps": "gaps"}


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, tag, attributes):
        self.tree.start(tag, dict(attributes))
        if tag in ("meta", "link"):
            self.tree.end(tag)

    def handle_endtag(self, tag):
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def read(path):
    """Also checks that it stands alone."""
    parser = _Parser()
    parser.feed(source := path.read_text(encoding="utf-8"))
    page = parser.tree.close()
    assert "@import" not in source
    assert source.count("url(") == source.count("url(#")
    for element in page.iter():
        assert element.tag not in ("script", "iframe", "img", "object")
        for key, value in element.items():
            assert not key.startswith("on")
            assert not key.endswith(("href", "src")) or value.startswith(("#", "data:"))
    ids = [element.get("id") for element in page.iterfind(".//*[@id]")]
    assert len(ids) == len(set(ids))
    return page


def text(element):
    return " ".join("".join(element.itertext()).split())


def part(page, name):
    return text(page.find(f".//section[@id='{name}']"))


def channels(page):
    return {section.find("h2").text.strip(): section for section in page.iterfind(".//section[@class='channel']")}


def pairs(section):
    return {text(row[0]): text(row[1]) for row in section.iterfind(".//table[@class='pairs']/tr")}


def value(words):
    return float(words.removesuffix(" MPa").replace(" × 10", "e").translate(_LOWERED))


def assert_figures(section, figures):
    """To the digits that are printed."""
    rows = pairs(section)
    for label, key in _LABELS.items():
        if key in figures:
            assert value(rows[label]) == float(f"{figures[key]:.4g}"), label
    for label, key in _COUNTS.items():
        assert value(rows[label]) == figures[key], label
    used, left, _ = (tile.text for tile in section.iterfind("div/div/b"))
    assert value(" ".join(used.split())) == pytest.approx(100 * figures["life_used"], rel=5e-3, abs=0)
    if (life := figures["life_seconds"]) and life < 3e13:
        assert left == duration(life)
    coverage = value(rows["Time measured, and coverage"].split()[-1])
    assert coverage == pytest.approx(100 * figures["coverage"], abs=0.1)
