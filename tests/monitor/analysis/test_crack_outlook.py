import numpy as np
import pytest

from monitor import grow_crack, words
from monitor.analysis import analyze
from monitor.errors import UsageError
from tests.monitor.analysis.test_outlook import START, figures, recording

CRACK = {
    "law": "paris:a=1e-10,m=3,threshold=63",
    "geometry": "surface:thickness=25,weld=25",
    "depth": 1,
    "critical": 20,
}
SETTINGS = {"unit": "MPa", "curve": "en1993:71", "crack": CRACK}
WAVE = [0, 40, 80, 40, 0, 10, 20, 10] * 50 + [0]


@pytest.mark.parametrize(
    ("more", "factor"),
    [
        ({}, 1),
        ({"gamma_mf": 1.35, "mean_stress": "goodman:rm=300"}, 1),
        ({"gamma_ff": 1.2, "scf": 2}, 1.2),
        ({"scf": 2, "crack": CRACK | {"geometry": "edge:width=100"}}, 2),
    ],
)
def test_the_crack_grows_through_the_record_and_its_repeats(tmp_path, more, factor):
    settings = SETTINGS | more
    found = figures(
        [recording(tmp_path / "a.csv", WAVE[:203]), recording(tmp_path / "b.csv", WAVE[203:], 203)], settings
    )
    case = {"ranges": [80 * factor, 20 * factor], "counts": [50, 50], **settings["crack"]}
    assert found["crack_depth"] == pytest.approx(grow_crack(**case, repeats=1).depth)
    assert found["crack_seconds"] == pytest.approx(401 * (grow_crack(**case).repeats - 1), rel=1e-4)
    assert found["crack_date"] == words.date(START.timestamp() + 400 + found["crack_seconds"])
    assert ("place of `scf`" in found["crack_note"]) == (factor == 1.2)


@pytest.mark.parametrize(
    ("more", "depth", "seconds", "note"),
    [
        ({"scale": 0.1}, 1, None, "no recorded range is above the threshold"),
        ({"gate": 90}, 1, None, "gate of 90 MPa hides"),
        ({"scale": 30}, 20, 0, "critical depth within the record"),
        ({"scale": 30, "crack": CRACK | {"geometry": "surface:thickness=25,width=20"}}, 1, 0, "formula ends"),
    ],
)
def test_the_note_says_why_there_is_no_plain_date(tmp_path, more, depth, seconds, note):
    found = figures([recording(tmp_path / "a.csv", WAVE)], SETTINGS | more)
    assert (found["crack_depth"], found["crack_seconds"]) == (depth, seconds)
    assert note in found["crack_note"]


def test_a_rosette_gives_its_worst_plane(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "a,b,c\n" + "".join(f"{-0.3 * s},{0.35 * s},{s}\n" for s in np.multiply(WAVE, 5))
    )
    (config := tmp_path / "site.toml").write_text(
        '[channels.s]\nsource = "x"\nsignals = ["a", "b", "c"]\nrosette = 45\npoisson = 0.3\nunit = "um/m"\n'
        'modulus = 200000\ncurve = "en1993:71"\n[channels.s.crack]\n'
        + "".join(f"{k} = {v!r}\n" for k, v in CRACK.items())
    )
    found = figures([path], {}, config=config, rate=1)
    assert found["crack_depth"] == pytest.approx(grow_crack([80, 20], [50, 50], **CRACK, repeats=1).depth)
    assert found["crack_seconds"] > 0
    assert found["crack_date"] is None


def test_an_error_names_its_flag(tmp_path):
    files = [recording(tmp_path / "a.csv", WAVE)]
    with pytest.raises(UsageError, match=r"^--crack-critical: must be from 0.01 to 20 mm"):
        analyze(files, SETTINGS | {"crack": CRACK | {"critical": 25}})
    with pytest.raises(UsageError, match=r"^--crack-geometry: missing"):
        analyze(files, SETTINGS | {"crack": {"law": "bs7910:air"}})
