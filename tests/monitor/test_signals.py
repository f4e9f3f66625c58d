import numpy as np

from monitor.signals import Part, RowMap, SampleBuffer, SavedParts, SignalBlock


def test_buffered_samples_keep_their_order_however_they_are_cut_and_read():
    buffer, samples = SampleBuffer(3), np.arange(1000.0)
    for number, block in enumerate(np.array_split(samples, 300)):
        buffer.add(SignalBlock(np.array([2, 0]), np.array([block, -block]), np.zeros(2)))
        if number % 140 == 0:
            latest = samples[: buffer.size[2]][-3:]
            assert np.array_equal(buffer.latest(np.array([0, 2]), 3), [-latest, latest])
    buffer.add(SignalBlock(np.array([2]), np.array([[1000.0]]), np.zeros(1)))
    assert (buffer.size.tolist(), buffer.take(2).tolist()) == ([1000, 0, 1001], list(range(1001)))
    assert np.array_equal(buffer.take(0), -samples)


def test_a_long_block_replaces_the_samples_before_it():
    buffer = SampleBuffer(1)
    for block in np.arange(20.0).reshape(2, 1, 10):
        buffer.add(SignalBlock(np.array([0]), block, np.zeros(1)), most=3)
    assert buffer.take(0).tolist() == [17, 18, 19]


def test_dropping_samples_keeps_each_signals_extremes_and_its_share_of_the_time():
    values = np.array([[1.0, 9, 2, 3], [4, 5, 6, 7], [8, 8, 8, 8]])
    block = SignalBlock(np.arange(3), values, np.full(3, 2.0)).where(values < 8)
    assert [signal.tolist() for signal in block.signals] == [[1, 2, 3], [4, 5, 6, 7]]
    assert [each.tolist() for each in (block.rows, block.high, block.seconds)] == [[0, 1], [3, 7], [1.5, 2]]


def test_rows_follow_the_order_of_their_channels():
    rows, channels = RowMap([1, 3, 2]), np.array([2, 1])
    assert rows.rows(channels).tolist() == [4, 5, 1, 2, 3]
    assert rows.reduce(np.add, channels, rows.rows(channels)).tolist() == [9, 6]


class Numbers(Part):
    saved = ("number",)

    def __init__(self, names, numbers):
        super().__init__(names)
        self.number = np.array(numbers)


def test_state_follows_its_name_and_what_nobody_claims_is_kept():
    saved = SavedParts(SavedParts.snapshot({"part": Numbers(["a", "b", "b", "gone"], [1, 2, 3, 4])}))
    saved.move_into({"part": (part := Numbers(["new", "b", "b", "a"], [0, 0, 0, 0]))}, skip={"a"})
    assert part.number.tolist() == [0, 2, 3, 0]
    again = SavedParts(SavedParts.snapshot({"part": part}) + saved.tables())
    assert [again.get("part", name)["number"] for name in ("a", "b", "gone")] == [1, 2, 4]


def test_unused_rows_keep_their_own_columns():
    """A channel's health has columns only for the faults that its group had shown when it left the configuration."""
    tables = [
        {"part": "health", "rows": ["a", "a"], "columns": {"time": [1, 2], "stuck": [3, 4]}},
        {"part": "health", "rows": ["b"], "columns": {"time": [5]}},
    ]
    assert SavedParts(tables).tables() == tables
    assert SavedParts(tables[::-1]).tables() == tables[::-1]
