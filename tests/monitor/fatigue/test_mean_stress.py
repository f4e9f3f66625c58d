import json
import math

import numpy as np
import pytest

from monitor.fatigue.mean_stress import MODELS, mean_stress

# Böhm's fits for S355JR, in amplitudes: m and log C at R = -1 and at R = 0.
M1, LOG_C1, M0, LOG_C0 = 10.019, 29.340, 7.288, 22.099
TWO_CURVES = f"m1={M1},c1={2**M1 * 10**LOG_C1},m0={M0},c0={2**M0 * 10**LOG_C0}"

FORMULAS = {
    "goodman:rm=510": lambda a, s: a / (1 - s / 510),
    "soderberg:re=355": lambda a, s: a / (1 - s / 355),
    "morrow:sf=900": lambda a, s: a / (1 - s / 900),
    "tao-xia:sr=800": lambda a, s: a / (1 - s / 800),
    "gerber:rm=510": lambda a, s: a / (1 - (s / 510) ** 2),
    "bagci:re=355": lambda a, s: a / (1 - (s / 355) ** 4),
    "marin:rm=510": lambda a, s: a / math.sqrt(1 - (s / 510) ** 2),
    "marin:rm=510,n=3": lambda a, s: a / math.sqrt(1 - (s / 510) ** 3),
    "marin:rm=510,n=1.5": lambda a, s: a / math.sqrt(1 - abs(s / 510) ** 1.5),
    "dietmann:rm=510": lambda a, s: a / math.sqrt(1 - s / 510),
    "kihl-sarkani:rm=510": lambda a, s: a / (1 - (3 * s if s < 0 else s) / 510),
    "swt": lambda a, s: math.sqrt(max(a + s, 0) * a),
    "walker:gamma=0.7": lambda a, s: max(a + s, 0) ** 0.3 * a**0.7,
    "bergmann:k=0.4": lambda a, s: math.sqrt(max(a + 0.4 * s, 0) * a),
    "pawliczek:psi=0.3": lambda a, s: max(a + 0.3 * s, 0),
    "fkm:m=0.3": lambda a, s: a * 0.7 if s < -a else a + 0.3 * s if s <= a else 1.3 * (a + 0.1 * min(s, 3 * a)) / 1.1,
    "kwofie:rm=510,alpha=0.5": lambda a, s: a * math.exp(0.5 * s / 510),
    "smith:rm=510": lambda a, s: a * (1 + s / 510) / (1 - s / 510),
    "kliman:sf=900,b=-0.1,c=-0.6": lambda a, s: a / (1 - s / 900) ** (0.4 / 0.3),
    "trost-el-magd:rm=510,p=0.4": lambda a, s: a / (1 - 0.4 * s / 510 - 0.6 * (s / 510) ** 2),
}
SOLVED = {
    f"nieslony-bohm-linear:{TWO_CURVES}": lambda a, s, a1, a0: a + (a1 - a0) * s / a0,
    f"nieslony-bohm-logarithmic:{TWO_CURVES}": lambda a, s, a1, a0: a * (a1 / a0) ** (s / a0),
    f"nieslony-bohm-hyperbolic:{TWO_CURVES}": lambda a, s, a1, a0: a * (1 + s * (a1 - a0) / a0**2),
}
SPECS = [*FORMULAS, *SOLVED]


def test_fkm_has_four_regions():
    found = mean_stress("fkm:M=0.3").amplitude(100, [-200, -50, 50, 200, 300, 900])
    assert found == pytest.approx([70, 85, 115, 141.818, 153.636, 153.636], abs=5e-4)


def test_every_model_is_tested():
    assert {spec.partition(":")[0] for spec in SPECS} == set(MODELS)


@pytest.mark.parametrize("spec", FORMULAS)
def test_a_model_follows_its_formula(spec):
    means = [-300, -40, 0, 120, 350]
    assert mean_stress(spec).amplitude(80, means) == pytest.approx([FORMULAS[spec](80, s) for s in means], rel=1e-12)


@pytest.mark.parametrize("spec", SOLVED)
def test_two_curves_are_solved_at_one_life(spec):
    def at_r0(a1):
        return 10 ** ((LOG_C0 - LOG_C1 + M1 * math.log10(a1)) / M0)

    model = mean_stress(spec)
    for s in -20, 0, 30, 200:
        a1 = float(model.amplitude(180, s))
        assert SOLVED[spec](180, s, a1, at_r0(a1)) == pytest.approx(a1, rel=1e-10)
    assert 0 < model.amplitude(180, -40) <= 180
    assert model.amplitude(at_r0(250), at_r0(250)) == pytest.approx(250, rel=1e-10)


@pytest.mark.parametrize("spec", SPECS)
def test_no_stress_gives_nan_or_a_negative_or_infinite_range(spec):
    model = mean_stress(spec)
    a, s = np.meshgrid([0, 1e-9, 1, 500, 1e6], [-1e6, -510, -355, 0, 355, 509.999999, 510, 900, 1e6])
    beyond = (s <= model.limits[0]) | (s >= model.limits[1])
    assert np.array_equal(np.isinf(model.amplitude(a, s)), beyond)
    assert np.all((model.equivalent_range(2 * a, s) >= 0) & (model.equivalent_range(2 * a, s) < math.inf))
    assert mean_stress(json.loads(json.dumps(model.describe()))) == model


def test_a_prestress_moves_the_mean_and_the_limit_and_credit_can_be_withheld():
    model = mean_stress("goodman:rm=500,prestress=100,credit=false")
    assert model.amplitude(10, [-300, -100, 150, 400]).tolist() == pytest.approx([10, 10, 20, math.inf])
    assert mean_stress(str(model)) == model


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("goodman", "needs rm, the tensile strength"),
        ("godman:rm=510", "did you mean 'goodman'"),
        ("goodman:510", "by its name"),
        ("goodman:rm=5,rm=6", "once"),
        ("goodman:re=355", "has no 're'"),
        ("goodman:rm=nan", "a number from"),
        ("goodman:rm=510e6", "in MPa"),
        ("goodman:rm=510,prestress=510", "itself beyond"),
        ("kliman:sf=900,b=-0.4,c=-0.6", "above -1"),
        ("swt:credit=no", "true or false"),
        ({"rm": 510}, "lacks the name"),
        (510, "is a table"),
    ],
)
def test_an_error_names_its_cause(spec, words):
    with pytest.raises(ValueError, match=words):
        mean_stress(spec)


def test_the_released_name_of_equivalent_range_still_works():
    assert mean_stress("goodman:rm=500").priced_range(100, 250) == pytest.approx(200)
