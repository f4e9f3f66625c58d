import json
import math

import numpy as np
import pytest

from monitor import DamageCounter, curve

POINT = {"range": 71, "cycles": 2e6, "slopes": [3, 5], "knees": [5e6], "cutoff": 1e8}
TWO_LINES = {"segments": [{"m": 3, "c": 1e12}, {"m": 5, "c": 2.5e15, "from": 20}]}
SPECS = ["en1993:36", "en1993:71", "en1993:160", "basquin:m=4.2,c=1e15", POINT, TWO_LINES]


@pytest.mark.parametrize(
    ("spec", "stress_range", "life"),
    [
        ("en1993:71", 100, 715_822),
        ("en1993:71", 71, 2e6),
        ("en1993:71", 40, 19_130_593),
        ("en1993:71", 28, math.inf),
        (" EN1993: 160", 160, 2e6),
        ("basquin:m=3,c=1e12", 100, 1e6),
        ("basquin: C=1e12, m=3", 0, math.inf),
        (TWO_LINES, 100, 1e6),
        (TWO_LINES, 20, 2.5e15 / 20**5),  # the cut-off itself does damage
        (TWO_LINES, 19.99, math.inf),
        ({"range": 90, "cycles": 2e6, "slopes": [3, 5], "knees": [1e7]}, 40, 39_442_332),
    ],
)
def test_lives(spec, stress_range, life):
    assert curve(spec).life(stress_range) == pytest.approx(life, rel=1e-7)


def test_a_table_can_draw_a_named_curve():
    assert curve(POINT) == curve("en1993:71") != curve("en1993:80")


def test_a_knee_left_out_is_where_the_lines_meet():
    assert curve(TWO_LINES).segments[0].start == pytest.approx(50)
    assert curve(TWO_LINES).cutoff == 20


@pytest.mark.parametrize("spec", SPECS)
def test_the_description_gives_the_curve_back(spec):
    again = curve(json.loads(json.dumps(curve(spec).describe())))
    assert {again} == {curve(spec)}


@pytest.mark.parametrize("spec", SPECS)
def test_damage_rises_with_range_and_the_counter_prices_alike(spec):
    ranges = np.sort([*np.linspace(0, 200, 101), *(segment.start for segment in curve(spec).segments)])
    damages = curve(spec).damage(ranges)
    assert np.all(np.diff(damages) >= 0)
    for stress_range, damage in zip(ranges, damages, strict=True):
        counter = DamageCounter(curve(spec))
        counter.feed([0, stress_range])
        assert counter.damage == pytest.approx(damage, rel=1e-14, abs=0)


@pytest.mark.parametrize("stress_range", [-1, math.nan])
def test_what_is_no_range_has_no_price(stress_range):
    with pytest.raises(ValueError, match="at least 0"):
        curve("en1993:71").damage([1, stress_range])


@pytest.mark.parametrize(
    ("spec", "mend"),
    [
        ("en1933:71", "did you mean 'en1993'"),
        ("en1993:72", "choose from 36, 40"),
        ("en1993", "choose from"),
        ("", "like 'en1993:71'"),
        (71, "a name such as"),
        ("basquin:m=3", "needs m and c"),
        ("basquin:m=3,c=1,c=2", "needs m and c"),
        ("basquin:m=three,c=1", "needs m and c"),
        ("basquin:m=-3,c=1e12", "m must be a finite number above 0"),
        ("basquin:m=3,c=nan", "c must be"),
        ({}, "lacks range, cycles, slopes"),
        ({**POINT, "knee": 1}, "did you mean 'knees'"),
        ({**POINT, "knees": []}, "one knee between"),
        ({**POINT, "cutoff": 28.7}, "cycles, not MPa"),
        ({**POINT, "slopes": 3}, "must be a list"),
        ({**POINT, "slopes": [300, 5]}, "too large"),
        ({**POINT, "range": True}, "range must be"),
        ({"segments": []}, "at least one"),
        ({"segments": [3]}, "a segment is a table"),
        ({"segments": [{"m": 3, "c": 1}, {"m": 3, "c": 2}]}, "never meet"),
        ({"segments": [{"m": 3, "c": 1, "from": 1}, {"m": 5, "c": 2, "from": 2}]}, "highest stress ranges"),
        ({"segments": [{"m": 3, "c": 1e12, "from": 60}, {"m": 5, "c": 2.5e15}]}, "less damage"),
    ],
)
def test_a_mistake_names_its_mend(spec, mend):
    with pytest.raises(ValueError, match=mend):
        curve(spec)
