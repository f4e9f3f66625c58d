import tomllib

import numpy as np
import pytest

from drivers.sources.simulator.bridge import Bridge
from monitor.engine.recorders.running_spectrum import SpectralFigures
from monitor.errors import UsageError
from monitor.settings.alarm import SPECTRAL
from monitor.settings.load import parse
from monitor.spectral import Psd
from monitor.spectral.estimate import welch
from monitor.spectral.resonance import dominant_frequency
from tests.internals import Bench
from tests.sites import IN_MPA, configuration
from tests.support import until

RATE = 50.0
QUICK = f"{IN_MPA}\nspectral = {{ segment = 4, memory = 40 }}"
FALL = '[alarms.crack]\nmetric = "dominant_frequency"\nbelow = {}\nhysteresis = 0.01'


def tone(seconds, hertz=5.1, rate=RATE, amplitude=10.0):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def ringing(seconds, hertz, seed=0, damping=0.02):
    """A mode that white noise drives, with an rms of 10 MPa."""
    noise = np.random.default_rng(seed).normal(size=round(seconds * RATE))
    ratio = np.fft.rfftfreq(len(noise), 1 / RATE) / hertz
    signal = np.fft.irfft(np.fft.rfft(noise) / (1 - ratio**2 + 2j * damping * ratio))
    return signal * (10 / signal.std())


def traffic(member, seconds, seed=0):
    bridge = Bridge(seed, RATE)
    return np.concatenate([bridge.strain_from(at)[member] for at in range(0, int(seconds * RATE), 500)])


def fed(signal, channel=QUICK, rest=""):
    bench = Bench(channel, rest)
    bench.feed(signal, RATE)
    return bench


def leakage(bench, hertz=5.1):
    """The share of the power that is over 2 Hz above the tone."""
    psd = bench.channel().psd()
    return psd.density[psd.frequencies > hertz + 2].sum() / psd.density.sum()


def test_a_pure_tone_gives_its_limits():
    bench = fed(tone(60) + 100)
    figures = bench.figures()
    assert figures["dominant_frequency"] == pytest.approx(5.1, rel=1e-3)
    assert figures["irregularity"] == pytest.approx(1, abs=0.01)
    assert figures["kurtosis"] == pytest.approx(1.5, abs=0.01)
    assert bench.channel().psd().variance == pytest.approx(50, rel=0.01)
    assert leakage(bench) < 1e-6


@pytest.mark.parametrize("level", [0, 0.1, 123.456])
def test_silence_does_no_damage_and_has_no_shape(level):
    figures = fed(np.full(3000, level)).figures()
    assert [figures[name] for name in SPECTRAL] == [0, None, None, None, None]


def test_on_gaussian_load_the_spectral_rate_agrees_with_the_counted_one():
    figures = fed(ringing(900, 2.4), f"{IN_MPA}\nspectral = true").figures()
    assert figures["spectral_ratio"] == pytest.approx(1, abs=0.1)
    assert figures["spectral_damage_rate"] == pytest.approx(figures["damage_rate"], rel=0.15)
    assert figures["kurtosis"] == pytest.approx(3, abs=0.4)


@pytest.mark.parametrize(
    ("keys", "factor"), [("gamma_mf = 1.35", 1.35**3), ('mean_stress = "goodman:rm=500"', (1 - 200 / 500) ** -3)]
)
def test_the_spectral_rate_is_assessed_like_the_counted_one(keys, factor):
    plain, assessed = (fed(ringing(200, 5) + 200, channel).figures() for channel in (QUICK, f"{QUICK}\n{keys}"))
    assert assessed["spectral_damage_rate"] == pytest.approx(plain["spectral_damage_rate"] * factor, rel=0.01)
    assert assessed["spectral_ratio"] == pytest.approx(plain["spectral_ratio"], rel=0.02)


def test_a_mean_beyond_the_limit_has_no_spectral_rate():
    figures = fed(tone(60) + 600, f'{QUICK}\nmean_stress = "goodman:rm=500"').figures()
    assert (figures["spectral_damage_rate"], figures["spectral_ratio"]) == (None, None)
    assert figures["dominant_frequency"] == pytest.approx(5.1, rel=1e-3)


def test_the_ratio_is_of_the_same_window():
    bench = fed(ringing(200, 5) * 2)
    bench.feed(ringing(400, 5, seed=1), RATE)
    assert bench.figures()["spectral_ratio"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("member", "hertz"), [("girder", 2.4), ("crossbeam", 11.5), ("hanger", 5.6)])
def test_the_mode_is_found_under_traffic(member, hertz):
    figures = fed(traffic(member, 200) * 0.21, f"{IN_MPA}\nspectral = true").figures()
    assert figures["dominant_frequency"] == pytest.approx(hertz, rel=0.003)


def test_a_band_chooses_the_mode():
    signal = traffic("girder", 200) * 0.21
    figures = fed(signal, f"{IN_MPA}\nspectral.band = [6, 10]").figures()
    assert figures["dominant_frequency"] == pytest.approx(7.9, rel=0.003)
    assert fed(signal, f"{IN_MPA}\nspectral.band = [12, 20]").figures()["dominant_frequency"] is None


@pytest.mark.parametrize("hertz", [2.4, 2.376, 2.352])
def test_a_fall_of_less_than_a_bin_is_seen(hertz):
    for seed in range(5):
        psd = welch(ringing(1200, hertz, seed), RATE, 1000)
        assert dominant_frequency(psd.frequencies, psd.density) == pytest.approx(hertz, rel=0.005)


def test_noise_and_drift_have_no_peak():
    for seed in range(50):
        noise = np.random.default_rng(seed).normal(size=4500)
        for psd in welch(noise, RATE, 1000), welch(noise.cumsum(), RATE, 1000):
            assert np.isnan(dominant_frequency(psd.frequencies, psd.density))


@pytest.mark.parametrize("despike", ["false", "true"])
def test_gaps_do_not_smear(despike):
    bench = Bench(f"{QUICK}\ndespike = {despike}")
    for offset in range(8):
        bench.feed(tone(9.3) + 30 * offset, RATE, gap=True)
    assert leakage(bench) < 1e-6


@pytest.mark.parametrize("despike", ["false", "true"])
def test_rejected_samples_do_not_smear(despike):
    signal = tone(160)
    signal[448::450] = signal[1700:1777] = np.nan
    bench = fed(signal, f"{QUICK}\ndespike = {despike}")
    assert bench.figures()["rejected"] > 77
    assert leakage(bench) < 1e-6


def test_a_spectrum_that_gets_no_whole_segment_any_more_is_withdrawn():
    signal = tone(110)
    signal[3000::100] = np.nan
    assert fed(signal).figures()["dominant_frequency"] is None


def test_a_tare_does_not_smear():
    signal = tone(40) + 80
    bench = fed(signal[:1525])
    bench.tare()
    bench.feed(signal[1525:], RATE)
    assert abs(bench.figures()["stress"]) < 11
    assert leakage(bench) < 1e-6
    assert bench.figures()["kurtosis"] == pytest.approx(1.5, abs=0.01)


def test_another_rate_starts_anew():
    bench = fed(tone(41))
    bench.feed(tone(2, rate=80), 80)
    assert bench.figures()["dominant_frequency"] is None
    bench.feed(tone(32, rate=80)[160:], 80)
    assert bench.figures()["dominant_frequency"] == pytest.approx(5.1, rel=1e-3)
    assert leakage(bench) < 1e-6


def test_without_a_rate_the_log_says_why_there_is_no_spectrum():
    bench = Bench(QUICK)
    for _ in range(3):
        bench.feed(tone(1), None)
    bench.commit()
    assert [event.kind for event in bench.events].count("spectral") == 1
    assert bench.figures()["kurtosis"] is None


def test_a_restart_neither_clears_nor_raises_and_saves_no_spectrum():
    bench = fed(tone(60, 4.9), rest=FALL.format(5))
    bench.restart()
    assert "spectrum" not in {table["part"] for table in bench.saved.state["parts"]}
    bench.feed(tone(30), RATE)
    assert bench.figures()["dominant_frequency"] > 5
    assert bench.changes() == ["raised"]  # until the memory is full again
    bench.feed(tone(30), RATE)
    assert bench.changes() == ["raised", "cleared"]


@pytest.mark.parametrize("metric", SPECTRAL)
def test_each_figure_can_raise_an_alarm(metric):
    assert fed(tone(60), rest=f'[alarms.a]\nmetric = "{metric}"\nabove = 0').changes() == ["raised"]


def test_a_rosette_shows_its_critical_plane():
    keys = 'unit = "um/m"\nmodulus = 210000\npoisson = 0.3\nrosette = 45\nplane_step = 45\nsignals = ["a", "b", "c"]'
    bench = Bench(f'{keys}\ncurve = "en1993:71"\nspectral = {{ segment = 4, memory = 40 }}', FALL.format(5.5))
    weak, strong = tone(60, 7, amplitude=100), tone(60, amplitude=300)
    bench.feed({"a": weak - 0.3 * strong, "b": 0.35 * (weak + strong), "c": strong - 0.3 * weak}, RATE)
    assert (bench.figures()["angle"], bench.changes()) == (90, ["raised"])
    assert isinstance(bench.channel().psd(), Psd)


def test_a_channel_without_the_option_has_nothing_of_it():
    bench = fed(tone(60), f"{IN_MPA}\nspectral = false")
    assert bench.channel().psd() is None
    assert SpectralFigures._fields == SPECTRAL
    assert not bench.figures().keys() & set(SPECTRAL)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (FALL.format(2), "alarms.crack.metric.*spectral = true"),
        ('spectral = "yes"', "g.spectral.*write true"),
        ("spectral = { segment = 4, resolution = 1 }", "spectral.resolution"),
        ("spectral = { resolution = 0.1, memory = 20 }", "spectral.memory.*50 s"),
        ('spectral.method = "dirlick"', "spectral.method.*dirlik"),
        ('spectral.method = "alpha075"', "spectral.method.*curve"),
        ("spectral.band = [0, 0.2]", "spectral.band.*0.4 Hz"),
        ("spectral.band = [60, 70]", "spectral.band.*50 Hz"),
    ],
)
def test_mistakes_are_named(keys, words):
    text = configuration('type = "simulator"', f'unit = "MPa"\ncurve = "en1993:71"\n{keys}')
    with pytest.raises(UsageError, match=words):
        parse(tomllib.loads(text), {})


def test_a_falling_frequency_raises_one_alarm_in_influxdb(site, influxdb):
    channel = f"{IN_MPA}\nspectral = {{ segment = 10, memory = 60 }}"
    rest = f'{FALL.format(4.75)}\n[outputs.influxdb]\nurl = "{influxdb.url}"\ndatabase = "{influxdb.database}"'
    sound = traffic("girder", 300) * 0.21  # replayed at twice its rate, it rings at 4.8 Hz
    slower = np.arange(0, 600 * RATE - 1, 0.98)
    cracked = np.interp(slower, np.arange(600 * RATE), traffic("girder", 600, seed=1)) * 0.21

    def alarms():
        return influxdb.query("SELECT * FROM fatigue_alarm WHERE alarm = 'crack'")

    assert site.replay(sound, channel, rest)["dominant_frequency"] == pytest.approx(4.8, rel=0.003)
    assert not site.saved()["alarms"]
    for part in cracked, cracked[:10_000]:  # the second is a restart, long enough to fill the memory again
        assert site.replay(part, channel, rest)["dominant_frequency"] == pytest.approx(4.704, rel=0.003)
    until(alarms)
    assert [(point["active"], point["metric"]) for point in alarms()] == [(True, "dominant_frequency")]
    assert influxdb.query("SELECT last(dominant_frequency) FROM fatigue")[0]["last"] == pytest.approx(4.704, rel=0.003)
    assert "dominant frequency 4.7" in site.cli("status").stdout
