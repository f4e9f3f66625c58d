"""Reading on another thread."""

import logging
import threading
from itertools import count

import numpy as np
import pytest

from drivers.recordings import RecordingError, delimited, open_recording, times_of
from drivers.recordings._core import ahead
from drivers.recordings._core.ahead import read_ahead
from monitor.analysis.workers import captured_warnings


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(ahead, "_cores", lambda: 2)


@pytest.mark.parametrize("length", [0, 1, ahead.FIRST, ahead.FIRST + 1, 100])
def test_every_item_comes_in_order(length):
    assert list(read_ahead(iter(range(length)))) == list(range(length))


def test_it_stays_a_few_items_ahead_and_ends_when_closed():
    numbers, before = count(), threading.active_count()
    items = read_ahead(numbers)
    assert [next(items) for _ in range(10)] == list(range(10))
    assert threading.active_count() == before + 1
    items.close()
    assert threading.active_count() == before
    assert next(numbers) <= 10 + ahead.AHEAD


def test_a_bad_row_is_named_after_the_same_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK", 2000)
    path = tmp_path / "a.csv"
    path.write_text("time (s),a\n" + "".join(f"{row},{'1x' if row == 4000 else row % 7}\n" for row in range(5000)))
    recording, results = open_recording(path), []
    for through in iter, recording.ahead:
        seen = []
        with pytest.raises(RecordingError, match="4002") as error:
            for each in through(recording.blocks(recording.choose())):
                seen += zip(times_of(each), each.signals["a"], strict=True)
        assert 4000 - 1.5 * 2000 / 7 < len(seen) <= 4000  # all but the part with the bad row, of 7 characters a row
        assert seen == [(row, row % 7) for row in range(len(seen))]
        results.append(str(error.value))
    assert results[0] == results[1]


@pytest.mark.parametrize("note", ["", '"two\nlines"'])
def test_chunks_with_odd_rows_give_the_same_samples(tmp_path, monkeypatch, note):
    monkeypatch.setattr(delimited, "CHUNK", 300)
    rows = [f"{row},{'' if row % 310 == 7 else row % 7},{note if row % 3 == 0 else 'x'}\n" for row in range(3000)]
    (path := tmp_path / "a.csv").write_text("time (s),a,note\n" + "".join(rows))
    recording = open_recording(path)
    blocks = recording.ahead(recording.blocks(recording.choose(["a"])))
    expected = [np.nan if row % 310 == 7 else row % 7 for row in range(3000)]
    assert np.array_equal(np.concatenate([each.signals["a"] for each in blocks]), expected, equal_nan=True)


def test_its_warnings_belong_to_the_caller_and_those_of_other_threads_do_not():
    log = logging.getLogger("drivers.recordings")
    with captured_warnings() as remarks:
        list(read_ahead(log.warning("%d", number) for number in range(5)))
        other = threading.Thread(target=log.warning, args=["of another file"])
        other.start()
        other.join()
    assert remarks == list("01234")
