import os
import pickle
import tracemalloc

import numpy as np
import pytest

from drivers.recordings import RecordingError, delimited, open_recording

NAN = np.nan


@pytest.fixture
def recording(tmp_path):
    def make(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(path)

    return make


def read(recording, *wanted):
    columns = recording.choose(wanted)
    blocks = list(recording.blocks(columns))
    return {column.name: np.concatenate([block.signals[column.name] for block in blocks]) for column in columns}


@pytest.mark.parametrize("chunk", [3, delimited.CHUNK])
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1\n  +2\n-3e1", {"1": [1, 2, -30]}),
        ("1\n2\n3\n", {"1": [1, 2, 3]}),
        ("\ufeff5\r\n\r\n \r\n-6\r\n", {"1": [5, -6]}),
        ("\n\ng\r1\r2\r", {"g": [1, 2]}),
        ("\ufeffa (MPa), b [µm/m]\n1, 2\n,NaN\n3,NA\n", {"a": [1, NAN, 3], "b": [2, NAN, NAN]}),
        ("nan\n1\n", {"1": [NAN, 1]}),
        ('"a, top", "b"\n"1","2"\n3,4\n', {"a, top": [1, 3], "b": [2, 4]}),
        ("g,time\n5,0\n4,0.5\n", {"g": [5, 4]}),
        ("time,1,2\n0,7,8\n", {"1": [7], "2": [8]}),
        ("0.0,5\n0.1,-5\n0.2,4\n", {"2": [5, -5, 4]}),
        ("2024-01-01T00:00:00,5\n2024-01-01T00:00:01,6\n", {"2": [5, 6]}),
        ("1.5,OK\n2.5,OK\n", {"1": [1.5, 2.5]}),
        (",g\n0,5\n1,3\n2,4\n", {"g": [5, 3, 4]}),
        ("g,g\n1,2\n", {"g#1": [1], "g#2": [2]}),
        ("T,S\n5,2\n3,1\n", {"T": [5, 3], "S": [2, 1]}),
        ("T (MPa),load (min),stress_min\n1,2,3\n4,5,6\n", {"T": [1, 4], "load": [2, 5], "stress_min": [3, 6]}),
    ],
)
def test_reads(recording, monkeypatch, chunk, content, expected):
    monkeypatch.setattr(delimited, "CHUNK", chunk)
    np.testing.assert_equal(read(recording(content)), {name: np.array(row) for name, row in expected.items()})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n \n", "empty"),
        ("a,b\n1,2\n\n3\n4,5,6\n", "line 4: 1 cells"),
        ("a\n1,5\n", "line 2: .*decimal commas"),
        ("1,5\n-2,25\n", "line 1: .*decimal commas"),
        ("1,5\n2\n", "line 2"),
        ('a\n"1,5"\n', "line 2: .*decimal points"),
        ("a;b\n1,5;2\n", "line 1: .*semicolons"),
        ("1,5\t2,5\n", "line 1: .*tabs"),
        ("a b\n1 2\n", "line 2: '1 2'"),
        ("a,b\ns,MPa\n1,2\n", "line 2: 's' in column 'a'"),
        ("time,0.5\n0,1\n", "line 1: .*mixes words and numbers"),
        ("1.5,ERR\n2,3\n", "line 1: .*mixes words and numbers"),
        ("a\n1\n1_000\n", "line 3: '1_000'"),
        ('a\n1\n"2\n3\n', "line 3: .*quote"),
        ("a\n1\n2\0\0\n", r"line 3: '2\\x00"),
        pytest.param("a\n" + "1\n\n" * 50_000 + "oops\n", "line 100002: 'oops'", id="late"),
        pytest.param("1 " * (1 << 20), "line 1: .*too long", id="long"),
        ("a (µm/m)\n1\n".encode("latin-1"), "line 1: .*UTF-8"),
        ("a\n1\n".encode("utf-16"), "UTF-8"),
        ("time\n0\n1\n", "no column holds readings"),
    ],
)
def test_refuses(recording, content, message):
    with pytest.raises(RecordingError, match=rf"log\.csv.*{message}") as caught:
        read(recording(content))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_refuses_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in (("absent", "No such file"), ("pipe", "not a regular file"), ("", "not a regular file")):
        with pytest.raises(RecordingError, match=message):
            open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("heading", "times", "rate"),
    [
        ("time", [0, 0.01, 0.02], 100),
        ("t (ms)", [0, 4, 8], 250),
        ("time_ms", [0, 4, 8], 250),
        ("millis", [0, 4, 8], 250),
        ("time", [0, 4, 8], None),
        ("time (s)", [0, 1, 2, 3, 500, 501, 502], 1),
        ("time (s)", [0, 1, 0, 1], None),
        ("time (s)", [0], None),
        ("time (s)", [(index + 3) // 10 for index in range(45)], 10),
        ("time (s)", [round(index / 75, 2) for index in range(301)], 75),
        ("when", ["2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31 01:00:00.5Z"], 2),
    ],
)
def test_rate(recording, heading, times, rate):
    found = recording(f"{heading},g\n" + "".join(f"{time},1\n" for time in times))
    assert found.rate == rate
    assert [column.is_time for column in found.columns] == [True, False]


def test_choosing_columns(recording):
    found = recording("time,girder (um/m),F (kN),F (V),note\n0,1,2,3,ok\n")
    for text in ("girder", "girder (um/m)", "2"):
        assert [(column.position, column.unit) for column in found.choose([text, "2"])] == [(2, "um/m")]
    assert found.choose(["F (V)"])[0].position == 4
    refusals = {"girdr": "did you mean 'girder'", "F": "3 and 4", "1": "the time", "note": "text", "0": "no column"}
    for text, message in refusals.items():
        with pytest.raises(RecordingError, match=message):
            found.choose([text])


def test_memory_does_not_grow_with_the_file(recording, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK", 4096)
    found = recording("1.2345678901234567\n" * 100_000)
    tracemalloc.start()
    rows = sum(len(block.signals["1"]) for block in found.blocks(found.columns))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 100_000
    assert peak < 400_000  # half of what the numbers alone would take
