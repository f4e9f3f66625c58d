import math
from statistics import NormalDist

import numpy as np
import pytest

from monitor import curve, mean_stress, reliability
from monitor.errors import UsageError
from monitor.fatigue.reliability import Inspection, Scatter, detection
from monitor.history.assessment import assessment_of
from monitor.settings.channel import ChannelSettings
from monitor.settings.tables import build


@pytest.mark.parametrize(
    ("stress_cov", "betas", "allowed"),
    [
        (0, [1.686, 2.956, 3.698, 5.903], 0.4621),
        (0.1, [1.479, 2.592, 3.243, 5.176], 0.3644),
        (0.3, [0.889, 1.558, 1.949, 3.111], 0.1011),
    ],
)
def test_one_slope(stress_cov, betas, allowed):
    found = [reliability(damage, slope=3, stress_cov=stress_cov).beta for damage in (1, 1 / 2, 1 / 3, 1 / 10)]
    assert found == pytest.approx(betas, abs=6e-4)
    scatter = Scatter(stress_cov)
    unit = scatter.damage_of_total(1, 3)
    assert scatter.service_until(NormalDist().cdf(-3.1), 0 * unit, unit) == pytest.approx(allowed, abs=6e-5)


@pytest.mark.parametrize("damage", [1e-14, 1e-9, 1e-3, 2.5, 100])
def test_the_index_is_right_far_into_the_tails(damage):
    deviation = math.sqrt(math.log(1.09) + (0.2 * math.log(10)) ** 2 + 9 * math.log(1.01))
    beta = (0.4 * math.log(10) - math.log(damage)) / deviation
    assert reliability(damage).beta == pytest.approx(beta, abs=1e-3)
    assert reliability(damage).probability == pytest.approx(math.erfc(beta / 2**0.5) / 2, rel=2e-3, abs=1e-300)


@pytest.mark.parametrize(
    ("method", "probability", "due"),
    [
        ("standing", 6.511e-2, 0.5209),
        ("eddy-current:ground", 2.545e-2, 0.6629),
        ("magnetic-particle", 3.624e-2, 0.6026),
        ("eddy-current:underwater", 4.458e-2, 0.5805),
        ("custom:x0=0.4,b=1.43", 2.545e-2, 0.6629),
    ],
)
def test_an_inspection_that_found_nothing(method, probability, due):
    assert reliability(1, inspections=[(0.5, method)]).probability == pytest.approx(probability, rel=4e-4)
    scatter = Scatter()
    unit = scatter.damage_of_total(1, 3)
    further = scatter.service_until(1e-3, unit / 2, unit, [Inspection(unit / 2, method)])
    assert 0.5 + further == pytest.approx(due, abs=1e-4)


@pytest.mark.parametrize(
    ("spec", "ranges", "counts", "model", "inspected"),
    [
        ("en1993:71", [20, 35, 60], [5e7, 8e6, 1e6], None, []),
        ("en1993:71", [26], [2e8], None, []),  # under the cut-off
        ("dnv:D:air", [30, 80], [3e7, 1e6], "goodman:rm=500", []),
        ("en1993:71", [27, 60], [1e8, 2e6], None, [(0.2, "eddy-current"), (0.4, "eddy-current:ground")]),
    ],
)
def test_against_monte_carlo(spec, ranges, counts, model, inspected):
    random, size, sn, model = np.random.default_rng(1), 500_000, curve(spec), model and mean_stress(model)
    error = random.lognormal(0, math.sqrt(math.log(1 + 0.2**2)), (size, 1))
    capacity = 10 ** random.normal(0.4, 0.2, size) * random.lognormal(0, math.sqrt(math.log(1.09)), size)
    life_used = sn.damage(model.equivalent_range(error * ranges, error * 80) if model else error * ranges) @ counts
    life_used /= capacity
    for share, method in inspected:
        life_used = life_used[share * life_used < 1]
        depth = (0.15**-0.5 - share * life_used * (0.15**-0.5 - 0.2)) ** -2
        x0, b = detection(method)
        life_used = life_used[random.random(len(depth)) < 1 / (1 + (depth / x0) ** b)]
    scatter = Scatter(stress_cov=0.2)
    damage = scatter.damage_of_cycles(sn, counts, ranges, 80, model)
    found = scatter.reliability(damage, [Inspection(share * damage, method) for share, method in inspected])
    failures = (life_used >= 1).sum()
    assert failures > 2000
    assert found.probability == pytest.approx(failures / len(life_used), rel=3 / math.sqrt(failures))


def test_the_ends():
    assert reliability(0) == (0, math.inf)
    assert reliability(0.5, inspections=[(0.5, "standing")]) == (0, math.inf)
    scatter = Scatter()
    nothing = scatter.damage_of_cycles(curve("en1993:71"), [], [])
    assert scatter.service_until(1e-3, nothing, nothing) == math.inf
    assert scatter.service_until(1e-3, scatter.damage_of_total(0.5, 3), nothing) == 0
    far_below = scatter.damage_of_cycles(curve("en1993:71"), [1e9], [15])
    assert scatter.nominal(far_below) == 0 < scatter.reliability(far_below).probability
    assert scatter.service_until(1e-3, far_below, far_below) == math.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"damage": -1}, "damage must be a number from 0"),
        ({"damage": math.nan}, "damage must be a number from 0"),
        ({"stress_cov": 10}, "from 0 to 0.5"),
        ({"slope": 0}, "from 1 to 100"),
        ({"s": 0}, "from 0.05 to 1"),
        ({"inspections": [(0.6, "standing")]}, "from 0 to 0.5"),
        ({"inspections": [(0.1, "eddy-curent")]}, "did you mean"),
        ({"inspections": [(0.1, "custom:x0=1")]}, "needs x0"),
        ({"inspections": [(0.1, "custom:x0=1,b=0")]}, "from 0.1 to 10"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        reliability(**{"damage": 0.5} | arguments)


def channel(spec, **inspection):
    return build(ChannelSettings, {"unit": "MPa", "curve": spec, "inspection": {"probability": 1e-3} | inspection})


def test_the_default_scatter_is_only_for_design_curves():
    assert channel("dnv:D:air").inspection.caution is None
    assert channel({"family": "en1993", "category": 71}).inspection.caution is None
    assert "far too low" in channel("basquin:m=3,c=1e12").inspection.note
    for spec in "wohler:amplitudes=450/250", "basquin:sf=900,b=-0.1":
        with pytest.raises(UsageError, match="no design curve") as error:
            channel(spec)
        assert error.value.key == "inspection.k"
        assert channel(spec, k=0, s=0.1).inspection.caution is None


def test_the_settings_are_checked_and_are_no_assessment_settings():
    with pytest.raises(UsageError, match=r"from 1e-09 to 0\.5"):
        channel("iiw:90", probability=1)
    with pytest.raises(UsageError, match="slope is from 1 to 100"):
        channel("basquin:m=0.5,c=1e6")
    assert assessment_of(channel("iiw:90")) == assessment_of(channel("iiw:90", stress_cov=0.3))


@pytest.mark.parametrize(
    ("method", "probability"),
    [("none", 6.511e-2), ("Eddy current", 3.624e-2), ("eddy_current", 3.624e-2), ("magnetic particles", 3.624e-2)],
)
def test_a_method_can_be_written_as_in_prose(method, probability):
    assert reliability(1.0, inspections=[(0.5, method)]).probability == pytest.approx(probability, rel=2e-3)
