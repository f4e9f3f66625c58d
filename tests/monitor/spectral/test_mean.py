import math

import numpy as np
import pytest
from pytest import approx

from monitor import curve
from monitor.fatigue.mean_stress import mean_stress
from monitor.spectral import Psd, damage_rate, with_mean

PSD = Psd([9, 11], [200, 200])
SN = curve("en1993:71")


@pytest.mark.parametrize(
    ("model", "mean", "factor"),
    [
        ("goodman:rm=500", 100, 1.25),
        ("goodman:rm=500", -500, 0.5),
        ("gerber:rm=500", 250, 4 / 3),
        ("kwofie:rm=500,alpha=2", 250, math.e),
        ("swt", 0, 1),
        ("swt", -1e4, 0),
    ],
)
def test_the_psd_grows_by_the_square_of_the_factor(model, mean, factor):
    assert with_mean(PSD, mean, model, SN).density == approx(PSD.density * factor**2)


@pytest.mark.parametrize("model", ["swt", "walker:gamma=0.7", "pawliczek:psi=0.2", "fkm:m=0.3"])
@pytest.mark.parametrize("mean", [-40, 150])
def test_a_factor_that_varies_with_the_amplitude_gives_the_damage_of_each_cycle(model, mean):
    z = np.linspace(0, 12, 100_001)
    each = SN.damage(2 * mean_stress(model).amplitude(PSD.rms * z, mean))
    expected = PSD.zero_crossing_rate * np.sum(each * z * np.exp(-(z**2) / 2)) * z[1]
    assert damage_rate(with_mean(PSD, mean, model, SN), SN, "narrowband") == approx(expected, rel=5e-3, abs=0)


def test_a_zero_psd_stays_zero():
    assert with_mean(PSD.scaled(0), 100, "swt", SN).variance == 0


@pytest.mark.parametrize(
    ("model", "mean", "message"),
    [("goodman:rm=500", 500, "static overload"), ("goodman", 10, "needs rm"), ("swt", math.nan, "finite")],
)
def test_refusals(model, mean, message):
    with pytest.raises(ValueError, match=message):
        with_mean(PSD, mean, model, SN)
