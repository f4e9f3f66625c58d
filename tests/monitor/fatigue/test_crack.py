import doctest
import math

import numpy as np
import pytest

from monitor import grow_crack
from monitor.errors import UsageError
from monitor.fatigue.crack_geometry import crack_geometry
from monitor.fatigue.crack_laws import growth_law
from monitor.settings.channel import ChannelSettings
from monitor.settings.tables import build
from tests.docs.manual import DOCS, blocks

PARIS = "paris:a=5.21e-13,m=3"
STEADY, BLOCKS = ([80], [1]), ([20, 40, 80], [900, 90, 10])


@pytest.mark.parametrize(
    ("spectrum", "law", "geometry", "repeats"),
    [
        (STEADY, PARIS, "constant:y=1", 1_603_119),
        (STEADY, "bs7910:simple", "constant:y=1", 1_603_119),
        (STEADY, "bs7910:simple-marine", "constant:y=1", 1_603_119 * 5.21e-13 / 2.3e-12),
        (STEADY, "bs7910:air", "constant:y=1", 1_449_959),
        (STEADY, "two-stage:a1=2.1e-17,m1=5.1,a2=1.29e-12,m2=2.88", "constant:y=1", 1_449_959),
        (STEADY, "bs7910:fc", "constant:y=1", 543_741),
        (STEADY, "bs7910:cp", "constant:y=1", 987_832),
        (BLOCKS, "bs7910:simple", "constant:y=1", 87_474.96),
        (BLOCKS, "bs7910:air", "constant:y=1", 103_301.33),
        (STEADY, "bs7910:simple", "edge:width=100", 1_106_516),
        (STEADY, PARIS, "surface:thickness=25,aspect=0.2", 2_545_444),
        (STEADY, "bs7910:simple", "surface:thickness=25,weld=25", 779_845),
    ],
)
def test_known_lives(spectrum, law, geometry, repeats):
    grown = grow_crack(*spectrum, law, geometry, depth=0.5, critical=20)
    assert (grown.repeats, grown.depth, grown.limit) == (pytest.approx(repeats, rel=5e-6), 20, "critical")


def test_known_factors():
    assert crack_geometry("surface:thickness=25").factors(5, 10) == pytest.approx((0.91963, 0.72441), abs=1e-5)
    long_weld = crack_geometry("constant:y=1,thickness=25,weld=100")
    expected = [0.615 * 0.04**-0.31, 0.83 * 0.2**-0.2, 1]
    assert [long_weld.factors(depth, depth)[0] for depth in (1, 5, 20)] == pytest.approx(expected)


def cycle_by_cycle(ranges, law, geometry, depth, critical):
    law, geometry = growth_law(law), crack_geometry(geometry)
    length, cycles = geometry.size(depth).half_length or depth, 0

    def growth(k):
        return min(law.a1 * k**law.m1, law.a2 * k**law.m2) if k > law.threshold else 0

    while depth < critical:
        deep, surface = geometry.factors(depth, length)
        k = ranges[cycles % len(ranges)] * math.sqrt(math.pi * depth)
        depth, length, cycles = depth + growth(deep * k), length + growth((surface or 0) * k), cycles + 1
    return cycles / len(ranges), length


# Fast laws keep the plain sum short. In the last two, one end of the crack stays at the threshold for a while.
@pytest.mark.parametrize(
    ("ranges", "law", "geometry"),
    [
        ([20, 35, 50, 80], "two-stage:a1=2e-15,m1=5.1,a2=1.3e-10,m2=2.88,threshold=63", "edge:width=50,weld=30"),
        ([15, 30, 45, 90], "two-stage:a1=4e-15,m1=5.1,a2=2.6e-10,m2=2.88,threshold=63", "surface:thickness=25"),
        ([50], "paris:a=3e-10,m=3,threshold=63", "surface:thickness=25"),
        ([33], "paris:a=3e-10,m=3,threshold=63", "surface:thickness=25,weld=25,aspect=1"),
    ],
)
def test_agrees_with_a_sum_over_the_cycles(ranges, law, geometry):
    repeats, length = cycle_by_cycle(ranges, law, geometry, 0.5, 20)
    grown = grow_crack(ranges, np.ones(len(ranges)), law, geometry, 0.5, 20)
    assert grown.repeats == pytest.approx(repeats, rel=2e-3)
    assert (grown.half_length or 0.5) == pytest.approx(length, rel=2e-3)


@pytest.mark.parametrize("repeats", [0, 1e-3, 1, 1e5, 1.6e6])
def test_depth_after_some_passes_has_a_closed_form(repeats):
    depth = (0.5**-0.5 - repeats * 5.21e-13 * (80 * math.sqrt(math.pi)) ** 3 / 2) ** -2
    grown = grow_crack(*STEADY, PARIS, "constant:y=1", 0.5, 20, repeats=repeats)
    assert (grown.depth - 0.5, grown.repeats, grown.limit) == (pytest.approx(depth - 0.5, rel=1e-5), repeats, None)


def test_growing_in_parts_equals_growing_at_once():
    case = *BLOCKS, "bs7910:air", "surface:thickness=25,weld=25"
    depth, length = 0.5, None
    for _ in range(50):
        _, depth, length, _ = grow_crack(*case, depth, 20, half_length=length, repeats=400)
    assert (depth, length) == pytest.approx(grow_crack(*case, 0.5, 20, repeats=20_000).size, rel=1e-4)
    assert depth > 2


@pytest.mark.parametrize("spectrum", [([50], [1e9]), ([], []), ([0, 500], [5, 0])])
def test_nothing_grows_up_to_the_threshold(spectrum):
    assert grow_crack(*spectrum, "bs7910:air", "constant:y=1", 0.5, 20) == (math.inf, 0.5, None, None)


def test_a_shallow_crack_at_a_weld_toe_stays_within_its_formula():
    grown = grow_crack(*STEADY, PARIS, "surface:thickness=25,weld=25,aspect=1", 0.02, 0.1)
    assert grown.depth < grown.half_length


def test_growth_ends_at_a_limit():
    assert grow_crack([1e6], [1e9], PARIS, "edge:width=100", 0.5, 60, repeats=1)[1:] == (60, None, "critical")
    assert grow_crack(*STEADY, PARIS, "edge:width=100", 20, 20) == (0, 20, None, "critical")
    with pytest.raises(ValueError, match="30 mm is above 20 mm"):
        grow_crack(*STEADY, PARIS, "edge:width=100", 30, 20)
    narrow = grow_crack(*STEADY, PARIS, "surface:thickness=25,weld=25,width=100", 0.5, 20)
    assert (narrow.half_length, narrow.limit) == (25, "geometry")
    assert narrow.depth < 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"critical": 61}, "critical must be from 0.01 to 60 mm"),
        ({"geometry": "surface:thickness=20"}, "critical must be from 0.01 to 16 mm"),
        ({"depth": math.nan}, "depth must be from 0.01 to 60 mm"),
        ({"geometry": "surface:thickness=25,aspect=1.5"}, "from 0.01 to 1, not 1.5"),
        ({"geometry": "surface:thickness=25", "half_length": 0.4}, "from 0.5 to 50 mm"),
        ({"geometry": "surface:thickness=25,width=8"}, "at most 2 mm"),
        ({"half_length": 3}, "only a surface crack"),
        ({"geometry": "constant:y=1,weld=20"}, "add thickness"),
        ({"geometry": "edge"}, "edge needs width"),
        ({"geometry": "edge:widht=100"}, "no key 'widht'"),
        ({"geometry": "edge:width=100mm"}, "without a unit"),
        ({"geometry": "edge:width=100,width=90"}, "twice"),
        ({"law": "bs7910"}, "choose from .*bs7910:air"),
        ({"law": None}, "write it like"),
        ({"law": "paris:a=1e-12,m=30"}, "m must be from 1 to 12"),
        ({"law": "two-stage:a1=1e-12,m1=3,a2=1e-17,m2=5"}, "m1 must be above m2"),
        ({"ranges": [-80]}, "0 or more"),
        ({"counts": [math.nan]}, "finite"),
        ({"counts": [1, 2]}, "same length"),
        ({"repeats": -1}, "0 or more"),
    ],
)
def test_refusals(change, message):
    given = {"ranges": [80], "counts": [1], "law": PARIS, "geometry": "edge:width=100", "depth": 0.5, "critical": 20}
    with pytest.raises(ValueError, match=message):
        grow_crack(**given | change)


def channel(**crack):
    crack = {"law": "bs7910:air", "geometry": "edge:width=100", "depth": 0.5, "critical": 20} | crack
    keys = {"unit": "MPa", "curve": "en1993:71", "scf": 2, "gamma_ff": 1.2, "gamma_mf": 1.35, "crack": crack}
    return build(ChannelSettings, keys)


@pytest.mark.parametrize(
    ("key", "value"), [("law", "air"), ("geometry", "edge"), ("depth", 0), ("critical", 70), ("critical", 0.5)]
)
def test_a_setting_is_refused_by_its_key(key, value):
    with pytest.raises(UsageError, match=f"^crack.{key}: "):
        channel(**{key: value})


def test_a_weld_toe_takes_the_place_of_the_stress_concentration():
    assert channel().crack_stress_factor == 1.2
    assert channel(geometry="edge:width=100,weld=20").crack_stress_factor == 0.6


def test_a_strain_life_channel_has_no_crack():
    curve = "strain-life:modulus=210000,sf=900,b=-0.095,ef=0.26,c=-0.47"
    with pytest.raises(UsageError, match=r"^crack: .*elastic"):
        build(ChannelSettings, {"unit": "um/m", "modulus": 210000, "curve": curve, "crack": channel().crack})


def test_the_example_of_the_manual():
    (example,) = blocks(DOCS / "explanation/crack-growth.md", "pycon")
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(example, {}, "crack", None, 0))
    assert (result.failed, result.attempted) == (0, 5)
