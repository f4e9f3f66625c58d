"""The same four readings, in the shapes that loggers and people give them."""

import gzip
import json
import pickle
import subprocess
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from drivers.recordings import Hints, RecordingError, delimited, open_recording
from drivers.sources.replay import ReplayOptions
from tests import launcher

READINGS = [1.5, -2.25, 3.5, 0.75]


def rows(form, start=0, stop=4, decimal="."):
    """`t` is in seconds at 2 Hz, `n` counts from 1, and `g` is the reading."""
    text = "".join(
        form.format(t=row / 2, i=row, n=row + 1, g=READINGS[row], ns=1_700_000_000 * 10**9 + row * 500_000_000) + "\n"
        for row in range(start, stop)
    )
    return text.replace(".", decimal)


LVM = "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nDecimal_Separator\t,\n***End_of_Header***\t\n"
SEGMENT = (
    "\t\nChannels\t1\t\nSamples\t2\t\nY_Unit_Label\tN\t\nX0\t0,0E+0\t\nDelta_X\t0,5\t\n***End_of_Header***\t\t\n"
    "X_Value\tg\tComment\n"
)
MTS = "\nData Acquisition\t\tTime:\t4,5\ts\nRunning Time\tAxial Force\ns\tkN\n"

# name: (content, column, unit, rate)
FILES = {
    "pipes": ("time (s)|g [MPa]\n" + rows("{t}|{g}"), "g", "MPa", 2),
    "doubled tabs": ("time\tg\n" + rows("{t}\t\t{g}"), "g", None, 2),
    "spaces": ("time (s) g (um/m)\n" + rows("  {t}   {g}"), "g", "um/m", 2),
    "latin-1": (("Zeit;g\ns;µm/m\n" + rows("{t};{g};", decimal=",")).encode("latin-1"), "g", "µm/m", 2),
    "utf-16": (("t\tg\n" + rows("{t}\t{g}")).encode("utf-16"), "g", None, 2),
    "bare utf-16": (("t\tg\n" + rows("{t}\t{g}")).encode("utf-16-be"), "g", None, 2),
    "gzip": (gzip.compress(("g,t\n" + rows("{g},{t}")).encode()), "g", None, 2),
    "savetxt": ("# rig 4\n# t g\n" + rows("{t:.18e} {g:.18e}") + "# the end\n", "g", None, 2),
    "comments": ("t,g\n" + rows("{t},{g}", 0, 2) + "#7,8\n,\n" + rows("{t},{g}", 2), "g", None, 2),
    "footer": ("Rig 4\n\nt,g\n" + rows("{t},{g}") + "Total,3.5\nStopped by operator\n", "g", None, 2),
    "header again": ("t,g\n" + rows("{t},{g}", 0, 2) + "t,g\n" + rows("{t},{g}", 2), "g", None, 2),
    "date and time": ("stamp g\n" + rows("2024-05-01 09:00:0{t} {g}"), "g", None, 2),
    "pandas": (",g\n" + rows("{i},{g}"), "g", None, None),
    "R": ('"t" "g"\n' + rows('"{n}" {t} {g}'), "g", None, 2),
    "TOA5": (
        '"TOA5","site","CR6","1","os","prog","2","fast"\n"TIMESTAMP","RECORD","g(1)"\n"TS","RN","microstrain"\n'
        '"","","Smp"\n' + rows('"2024-05-01 09:00:0{t:g}",{i},{g}'),
        *("g(1)", "microstrain", 2),
    ),
    "catman": (
        "HBM_CATMAN_DATAFILE_40\n\nCHANNELS: 2\n\nTime  1 CH=1\tg CH=2\ns\tkN\n0  Zero\t7.5  Zero\n\n"
        + rows("{t}\t{g}\t"),
        *("g CH=2", "kN", 2),
    ),
    "last unit empty": ('"t","g","note"\n"s","kN",""\n' + rows('"{t}","{g}","ok"'), "g", "kN", 2),
    "LVM": (LVM + SEGMENT + rows("\t{g}", 0, 2, ",") + SEGMENT + rows("\t{g}", 2, 4, ","), "g", "N", 2),
    "SensorConnect": (
        "FILE_INFO\nVersion,2\n\nCHANNEL_INFO\nChannel,Type,Rate\nn:ch1,float,2\n\nDATA_START\n"
        "Time,n:ch1,n:ch1:valid\n" + rows("{ns},{g},1"),
        *("n:ch1", None, 2),
    ),
    "MTS": (
        "MTS793|MPT|DEU|1|2|,|.|:|49|1|1|A\n" + MTS + rows("{t}\t{g}", 0, 2, ",") + MTS + rows("{t}\t{g}", 2, 4, ","),
        *("Axial Force", "kN", 2),
    ),
    "MTS with spaces": (
        "Data Acquisition Time: 4.5 s\nRunning Time Axial Force\ns kN\n" + rows("{t} {g}"),
        *("Axial Force", "kN", 2),
    ),
    "HOBO": (
        '"Plot Title: 7"\n"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 7, SEN S/N: 7)","Stopped"\n'
        + rows("{n},05/01/24 01:00:0{i} PM,{g},"),
        *("Temp", "°F", 1),
    ),
    "Graphtec": (
        "Model,GL240\nCH,Signal name,Input,Range,Filter,Span\nCH1,a,DC,5,Off,2.5,-2.5,V\nData\n"
        "Number,Date&Time,ms,CH1,Alarm1-10\nNO.,Time,ms,mV,A1234567890\n"
        + rows("{n},2024/05/01 09:00:0{i},0,{g:+},LLLL"),
        *("CH1", "mV", 1),
    ),
    "Yokogawa": (
        '"Model","DL850"\n"TraceName","CH1"\n"BlockSize",4\n"VUnit","V"\n"HResolution",5.0E-01\n"HUnit","s"\n'
        + rows(",{g}"),
        *("CH1", "V", 2),
    ),
    "Rigol": ("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,5e-1\n" + rows("{i},{g},"), "CH1", "Volt", 2),
    "Keysight": ("x-axis,1\nsecond,Volt\n" + rows("{t:+E},{g:+E}"), "1", "Volt", 2),
    "Instron": ('Width,"12.5",mm\n\nTime,Load\n(s),(kN)\n' + rows('"{t}","{g}"'), "Load", "kN", 2),
    "PicoLog": ('"","Channel 1 Ave. (V)"\n' + rows('"00:00:0{i}","{g}"'), "Channel 1 Ave.", "V", 1),
    "Kyowa": (
        '"Title",""\n"CH Name","web"\n"CH No","CH1"\n"Range",5000\n"Offset",0.0\n"Unit","με"\n' + rows("{t},{g}"),
        *("CH1", "με", 2),
    ),
    "StrainSmart": ("ID\tSeconds Elapsed\tg\n" + rows("{n}\t{t}\t{g}"), "g", None, 2),
    "serial monitor": (rows("09:00:0{t:.3f} -> {g},ok"), "2", None, 2),
    "statistics above": ("t,g\nMin,-2\nMax,4\n" + rows("{t},{g}"), "g", None, 2),
    "camel case": ("timeSec,g/MPa\n" + rows("{t},{g}"), "g", "MPa", 2),
    "Japanese": ("時間(秒),g\n" + rows("{t},{g}"), "g", None, 2),
    "hours": ("Time (hr),g\n" + rows("{t},{g}"), "g", None, 0.000555556),
    "time in parts": ("Year,Month,Day,Hour,Minute,Second,g\n" + rows("2024,5,1,9,{i},{n},{g}"), "g", None, 0.0163934),
    "stated rate": ("Sample rate (Hz): 2\nPost time: 0\n\ng (MPa)\n" + rows("{g}"), "g", "MPa", 2),
}


def signals(recording, *wanted):
    columns = recording.choose(wanted)
    blocks = list(recording.blocks(columns))
    return {(c.name, c.unit): np.concatenate([b.signals[c.name] for b in blocks]).tolist() for c in columns}


@pytest.mark.parametrize("chunk", [3, delimited.CHUNK])
@pytest.mark.parametrize("name", FILES)
def test_text(tmp_path, monkeypatch, name, chunk):
    monkeypatch.setattr(delimited, "CHUNK", chunk)
    content, column, unit, rate = FILES[name]
    (path := tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    recording = pickle.loads(pickle.dumps(open_recording(path)))
    assert (signals(recording), recording.rate) == ({(column, unit): READINGS}, rate)


def test_the_time_beside_an_oscilloscopes_settings(tmp_path):
    settings = ["Record Length,60", "Source,CH1", *[","] * 58]
    (path := tmp_path / "log").write_text("".join(f"{s},,{i / 2},{i % 3},\n" for i, s in enumerate(settings)))
    recording = open_recording(path)
    assert (signals(recording), recording.rate) == ({("5", None): [0, 1, 2] * 20}, 2)


def test_a_reading_marked_invalid_is_missing(tmp_path):
    (path := tmp_path / "log").write_text("DATA_START\nTime,a,a:valid\n1,5,1\n2,9999,0\n3,6,1\n")
    np.testing.assert_equal(signals(open_recording(path)), {("a", None): [5, np.nan, 6]})


def test_npy(tmp_path):
    path, long = tmp_path / "log.npy", np.random.default_rng(0).normal(size=40_000)
    table = np.column_stack([np.arange(len(long)) / 2, long])
    records = np.rec.fromarrays(table.T, names="time,g")
    for array, name, rate in [
        (long.astype(">f8"), "1", None),
        (table, "2", 2),
        (np.asfortranarray(table), "2", 2),
        (np.ascontiguousarray(table.T), "2", 2),
        (records, "g", 2),
    ]:
        np.save(path, array)
        recording = open_recording(path)
        assert (signals(recording), recording.rate) == ({(name, None): long.tolist()}, rate)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(RecordingError, match="cut short"):
        signals(open_recording(path))
    np.save(path, np.array([{}]))
    with pytest.raises(RecordingError, match="pickled"):
        open_recording(path)


def test_tdms(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    long, properties = np.random.default_rng(0).normal(size=40_000), {"wf_increment": 0.5, "unit_string": "MPa"}
    with nptdms.TdmsWriter(path := tmp_path / "log") as writer:
        for chunk in np.split(long, 8):
            writer.write_segment([nptdms.ChannelObject(group, "g", chunk, properties) for group in "ab"])
    with pytest.raises(RecordingError, match="--group NAME, one of 'a', 'b'"):
        open_recording(path)
    recording = open_recording(path, hints=Hints(group="b"))
    assert (signals(recording), recording.rate) == ({("g", "MPa"): long.tolist()}, 2)


def test_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["About this test"])
    sheet = book.create_sheet("run")
    readings = [[datetime(2024, 5, 1) + timedelta(seconds=row / 2), value] for row, value in enumerate(READINGS)]
    for row in [["Rig 4"], [], ["when", "g"], [None, "MPa"], *readings, ["Total", 3.5]]:
        sheet.append(row)
    book.save(path := tmp_path / "log")
    recording = open_recording(path)
    assert (signals(recording), recording.rate) == ({("g", "MPa"): READINGS}, 2)
    with pytest.raises(RecordingError, match="no sheet 'x'; give --sheet"):
        open_recording(path, hints=Hints(sheet="x"))


@pytest.mark.parametrize(("start", "module", "extra"), [(b"TDSm", "nptdms", "tdms"), (b"PK\3\4", "openpyxl", "xlsx")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (path := tmp_path / "log").write_bytes(start)
    if extra == "xlsx":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("[Content_Types].xml", "")
    with pytest.raises(RecordingError, match=rf"fatigue-monitor\[{extra}\]"):
        open_recording(path)


def test_a_replay_names_keys_and_takes_them(tmp_path):
    (path := tmp_path / "log").write_text("1,5\n-2,25\n")
    with pytest.raises(RecordingError, match="`decimal` = comma"):
        ReplayOptions(path=path).open("rig", "monitor", {})
    (block,) = ReplayOptions(path=path, decimal="comma").open("rig", "monitor", {})._remaining()
    assert block.signals["1"].tolist() == [1.5, -2.25]


def analyze(*arguments, **more):
    command = [sys.executable, "-m", "monitor", "analyze", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, check=False, **more) if more else launcher.run(command)
    assert done.returncode == 0, done.stderr
    (figures,) = json.loads(done.stdout)["channels"].values()
    return figures


def test_every_real_recording_gives_its_known_figures(shared_data):
    cases = json.loads((shared_data / "expected.json").read_text())
    assert len(cases) >= 9
    for case in cases:
        figures = analyze(shared_data / case["file"], *case["args"])
        assert {key: figures[key] for key in case["expected"]} == pytest.approx(case["expected"], rel=1e-6, abs=0)


def test_standard_input():
    assert analyze("-", "--curve", "en1993:71", input=FILES["pipes"][0].encode())["samples"] == 4
