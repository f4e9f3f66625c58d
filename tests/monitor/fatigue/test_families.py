import pytest

from monitor import curve
from monitor.fatigue import families


@pytest.mark.parametrize(
    ("spec", "stress_range", "life"),
    [
        ("en1993-2025:56", 30, 1.5502e7),
        ("en1993:56", 30, 2.4608e7),
        ("en1993-2025:160:light-notch", 320, 2e6 / 2**5),
        ("en1993-2025:180:light-notch", 120, 2e6 * 1.5**9),
        ("en1993-2025:50:sharp-notch", 100, 2e6 / 2**3),
        ("en1993-2025:50:sharp-notch", 25, 2e6 * 2**5),
        ("en1993-2025:90:lattice", 60, 1e7 * (90 * 0.2**0.2 / 60) ** 9),
        ("en1993-2025:100:shear", 50, 2e6 * 2**5),
        ("bs7608:D", 40, 4.2277e7),
        ("bs7608-2014:D", 40, 1.52e12 / 40**3),
        ("bs7608-2014:D", 20, 10**15.170426 / 20**5),
        ("dnv-e301:studless", 100, 60_000),
        ("dnv-e301:stud", 100, 120_000),
        ("dnv-e301:stranded", 100, 3.4e6),
        ("dnv-e301:spiral", 100, 4.2702e7),
        ("iiw:160", 320, 2e6 / 2**5),
        ("iiw:160", 100, 1e7 * (160 * 0.2**0.2 / 100) ** 9),
        ("iiw:225", 450, 2e6 / 2**3),
        ("iiw-aluminium:28", 56, 2e6 / 2**3),
        ("iiw-aluminium:71", 142, 2e6 / 2**5),
    ],
)
def test_a_life(spec, stress_range, life):
    assert curve(spec).life(stress_range) == pytest.approx(life, rel=5e-5)


def test_the_cutoffs_of_2025():
    shares = {"light-notch": 0.647, "sharp-notch": 0.457, "shear": 0.457, "welded": 0.405}
    for detail, share in shares.items():
        found = curve({"family": "en1993-2025", "category": 100, "detail": detail})
        assert found.cutoff == pytest.approx(100 * share, abs=0.05)


def test_the_knees_of_bs7608_are_at_the_tabulated_ranges():
    knees = [round(curve(f"bs7608:{name}").segments[0].start) for name in families.BS7608]
    assert knees == [100, 78, 53, 47, 40, 35, 29, 25, 53]


def test_the_thresholds_of_aashto_are_no_part_of_the_damage():
    curves = [curve(f"aashto:{name}") for name in ("A", "B", "Bp", "C", "Cp", "D", "E", "Ep")]
    assert [each.threshold / 6.894757 for each in curves] == pytest.approx([24, 16, 12, 10, 12, 7, 4.5, 2.6])
    assert curve("aashto:C").describe() == {"segments": [{"from": 0, "m": 3, "c": 44 * 1e8 * 6.894757293168**3}]}


def test_the_newer_edition_is_pointed_out_only_where_it_differs():
    for category in families.EN1993:
        old, new = curve(f"en1993:{category}"), curve(f"en1993-2025:{category}")
        assert ("1.59 times" in families.newer_edition(old)) == (old != new) == (int(category) < 71)
        assert not families.newer_edition(new)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("en1993-2025", "lacks category"),
        ("en1993-2025:65", "choose from 36"),
        ("en1993-2025:56:plain", "choose from welded, light-notch"),
        ("en1993-2025:1600:shear", "from 30 to 200"),
        ("en1993-2025:nan:shear", "from 30 to 200"),
        ("bs7608-2014:W", "choose from D"),
    ],
)
def test_a_wrong_class_is_refused(spec, message):
    with pytest.raises(ValueError, match=message):
        curve(spec)
