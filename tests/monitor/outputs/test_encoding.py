import json
import math
import random
import struct

from monitor.message import Message, json_of
from monitor.outputs._line_protocol import lines

ODD = [None, True, False, 0, 1, 1.0, 2**53, 1e16, 1e-5, 5e-324, math.nan, math.inf, "ok", "null", {"0": 1.0}, []]


def numbers(rng, count):
    return [*struct.unpack(f"<{count}d", rng.randbytes(8 * count))]


def parsed(line):
    series, fields, _ = line.split(" ")
    pairs = (field.split("=") for field in fields.split(","))
    return series, [(key, text if text[0] in '"tf' else float(text)) for key, text in pairs]


def test_many_channels_get_the_lines_that_each_would_alone():
    rng = random.Random(1)
    columns = {"floats": numbers(rng, 200), "whole": range(200), "some": rng.choices([None, 2, 0.1, -math.inf], k=200)}
    columns |= {"any": rng.choices(ODD, k=200), "one": rng.choices([1, True, 1.0], k=200), "same": ["ok"] * 200}
    channels = {f"c{row}": {key: column[row] for key, column in columns.items()} for row in range(200)}
    channels["c7"]["angle"] = 45
    together = lines("m", Message("status", 1, {"channels": channels}))
    alone = [line for pair in channels.items() for line in lines("m", Message("status", 1, {"channels": dict([pair])}))]
    assert len(together) == 200
    assert dict(map(parsed, together)) == dict(map(parsed, alone))


def test_json_is_ascii_and_reads_back_the_same():
    for text in "plain", 'Brücke "北" \U0001f309\n', "half \ud800":
        document = {text: [text, None, True, 2**70, math.inf, *filter(math.isfinite, numbers(random.Random(2), 99))]}
        assert json.loads(json_of(document).decode("ascii")) == document
