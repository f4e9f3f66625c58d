"""The compiled reader against `float` and numpy. These need only numpy, so they run on ARM and under sanitizers too."""

import math
import random
import struct
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest

from drivers._plain_rows import read_columns
from drivers.plain_rows import line_ends, plain_columns

EDGES = """
    0 -0 +0.0 -0e-30 0e99 .5 5. 1E5 1e+05 1e22 1e23 1e-22 1e-23 9007199254740992 9007199254740993 9007199254740995
    9007199254740993.0 9007199254740993.001 9999999999999999999 18446744073709551616 18446744073709551617e-5 1e999
    -1e999 1e-999 5e-324 2.4703282292062327e-324 2.4703282292062328e-324 2.2250738585072011e-308
    1.7976931348623157e308 1e-27 1.7976931348623159e308 9999999999999999999e-27 9999999999999999999e-28
    00000000000000000000000001.5 0.00000000000000000000000001 0.00018446744073709551616
"""


def assert_as_float(numbers):
    (read,) = plain_columns("".join(f"{number}\n" for number in numbers).encode(), ",", ".", "n")
    assert [value.hex() for value in read.tolist()] == [float(number).hex() for number in numbers]


def test_the_edges_of_each_way():
    assert_as_float(EDGES.split())


@pytest.mark.parametrize("form", ["%r", "%.17g", "%.18e", "%.2f", "%.6f", "%+.6E", "%.25g"])
def test_numbers_as_programs_write_them(form):
    rng = random.Random(form)
    assert_as_float([form % (rng.gauss(0, 1) * 10 ** rng.uniform(-14, 20)) for _ in range(4000)])


def test_short_numbers_with_the_mark_at_every_place():
    digits = ["".join(row) for row in np.random.default_rng(1).choice(list("0012345678999"), (40, 10))]
    cuts = [(whole, length) for length in range(1, 11) for whole in range(length + 1)]
    plain = [f"{each[:whole]}.{each[whole:length]}" for each in digits for whole, length in cuts]
    assert_as_float([sign + number + tail for number in plain for sign in ("", "-", "+") for tail in ("", "e2", "E-1")])


SHORT_ROWS = "1;2\n" * 600  # a text that begins so is read by strips, where the processor can


@pytest.mark.parametrize("mark", ".,")
def test_short_numbers_among_many(mark):
    rng, numbers = random.Random(mark), ["-0", "-0.0", "+.0", "0."]
    for _ in range(6000):
        digits = "".join(rng.choices("0012345678999", k=rng.randint(1, 9)))
        whole = rng.randint(0, len(digits))
        numbers.append(rng.choice(["", "-", "+"]) + digits[:whole] + rng.choice([".", ".", ""]) + digits[whole:])
    rows = "".join(f"{one};{other}\n" for one, other in zip(numbers[::2], numbers[1::2], strict=True))
    read = np.transpose(plain_columns(SHORT_ROWS + rows.replace(".", mark), ";", mark, "nn"))[600:]
    assert read.tobytes() == np.array(list(map(float, numbers))).tobytes()


@pytest.mark.parametrize("kinds", ["nn", "tn", "n-"])
def test_damaged_rows_are_read_among_many_as_they_are_alone(kinds):
    rng, taken = random.Random(kinds), 0
    for _ in range(3000):
        text = "".join("{};{}\n".format(*rng.choices(["1.5", "-20", "7", "-1234.567", '"3"'], k=2)) for _ in range(2))
        for _ in range(rng.randint(1, 2)):
            at, damage = rng.randrange(len(text)), rng.choices('019./:,;\n\0 "-+e\xb0', k=rng.randint(0, 2))
            text = text[:at] + "".join(damage) + text[at + rng.randint(0, 2) :]
        text, before = f"1;2\n{text}".encode("latin-1"), rng.randint(505, 512)  # across the end of a strip
        alone, among = (plain_columns(start + text, ";", ".", kinds) for start in (b"", b"1;2\n" * before))
        assert (alone and [each.tobytes() for each in alone]) == (among and [each[before:].tobytes() for each in among])
        taken += bool(alone)
    assert taken > 100


@pytest.mark.parametrize("width", [1, 3, 700])
def test_rows_of_only_short_numbers_also_longer_than_a_strip(width):
    table = np.random.default_rng(width).normal(0, 900, (4200 // width, width)).round(2)
    text, kinds = "".join(",".join(map(str, row)) + "\n" for row in table.tolist()), ("n-n" * width)[:width]
    assert np.array_equal(plain_columns(text, ",", ".", kinds), table.T[[kind == "n" for kind in kinds]])
    assert plain_columns(text + "1," * width + "1\n" + ",".join("1" * (width - 1)) + "\n", ",", ".", kinds) is None


def test_any_double_comes_back():
    values = struct.unpack("4000d", random.Random(1).randbytes(8 * 4000))
    assert_as_float([repr(value) for value in values if math.isfinite(value)])


def test_numbers_at_and_beside_a_tie():
    rng, numbers = random.Random(2), []
    for _ in range(3000):
        value = 2 ** rng.uniform(*rng.choice([(-30, 63), (49, 63)]))  # the large ones have ties of few digits
        tie = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
        digits, exponent = f"{tie:.18e}".replace(".", "").split("e")
        numbers += [f"{int(digits) + step}e{int(exponent) - 18}" for step in (-1, 0, 1)]
    assert_as_float(numbers)


@pytest.mark.parametrize(
    ("text", "delimiter", "decimal"),
    [
        (b"9:20,x,1.5\n\n9:21,, -2e1 \n", ",", "."),
        (b'"9:20";"x y";"1,5"\n9:21;x;-20\n', ";", ","),
        (b"  9:20  x 1.5 \n9:21 y   -20.\n", " ", "."),
    ],
)
def test_plain_rows(text, delimiter, decimal):
    assert [list(column) for column in plain_columns(text, delimiter, decimal, "t-n")] == [
        [b"9:20", b"9:21"],
        [1.5, -20],
    ]


@pytest.mark.parametrize(
    "cell",
    [
        "",
        " ",
        "NAN",
        "inf",
        "-",
        ".",
        "1e",
        "e5",
        "1e+",
        "--1",
        "1 2",
        "1,5",
        "1.2.3",
        "1_0",
        "0x1",
        '"1',
        "1;2",
        "1\0",
    ],
)
@pytest.mark.parametrize("before", ["", SHORT_ROWS], ids=["alone", "among many"])
def test_anything_else_is_left_to_the_caller(cell, before):
    assert plain_columns(f"{before}1;2\n3;{cell}\n5.00;6.00\n".encode(), ";", ".", "nn") is None


@pytest.mark.parametrize("text", [b"", b"\n", b"a,1", b"a\n", b"a" * 49 + b",1\n", b"a," + b"1" * 64 + b"\n"])
def test_nor_is_a_row_cut_short_or_too_long(text):
    assert plain_columns(text, ",", ".", "tn") is None


def with_numpy(text, delimiter, kinds):
    fields = [(str(index), {"n": "f8", "t": "S48", "-": "U1"}[kind]) for index, kind in enumerate(kinds)]
    table = np.loadtxt(text.split("\n"), fields, None, delimiter.strip(" ") or None, quotechar='"', ndmin=1)
    return [table[str(index)] for index, kind in enumerate(kinds) if kind != "-"]


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_whatever_it_takes_of_damaged_rows_numpy_reads_alike(delimiter):
    rng, taken = random.Random(delimiter), 0
    cells = {"n": ["1.5", "-20", '"3e-2"', " .25"], "t": ["9:20:05.1", '"1.2.2024"', "x" * 48], "-": ["a", '"b"']}
    for _ in range(4000):
        kinds = rng.choices("nnt-", k=rng.randint(1, 3))
        text = "".join(delimiter.join(rng.choice(cells[kind]) for kind in kinds) + "\n" for _ in range(2))
        for _ in range(rng.randint(1, 2)):
            at, damage = rng.randrange(len(text)), rng.choices('01.,;\t\n\r\0 "-+e\x1f\xa0', k=rng.randint(0, 2))
            text = text[:at] + "".join(damage) + text[at + rng.randint(0, 2) :]
        if columns := plain_columns(text.encode(), delimiter, ".", "".join(kinds)):
            taken += 1
            expected = with_numpy(text, delimiter, kinds)
            assert [column.tobytes() for column in columns] == [column.tobytes() for column in expected], repr(text)
    assert taken > 100


def test_any_bytes_and_marks_give_whole_rows_or_nothing():
    rng, taken = random.Random(3), 0
    for _ in range(20_000):
        alphabet = rng.choices(b'\n\n\n01,. "e-\0\xff' + rng.randbytes(2), k=rng.randint(1, 4))
        text = bytes(rng.choices(alphabet, k=rng.choice([1, 3, 9, 300]))) + b"\n" * rng.randint(0, 1)
        delimiter, mark = bytes([rng.choice(alphabet)]), bytes([rng.choice(b"..,\n1")])
        kinds = bytes(rng.choices(b"nt", k=rng.randint(0, 3)))
        if rng.random() < 0.2:
            text = (delimiter.join([b"7"] * len(kinds)) + b"\n") * 1024 + text
        if columns := read_columns(text, delimiter, mark, kinds):
            taken += 1
            rows = sum(map(bool, text.split(b"\n")))
            assert list(map(len, columns)) == [rows * (8 if kind == ord("n") else 48) for kind in kinds]
    assert taken > 100


@pytest.mark.parametrize("text", ["", "a", "\n" * 1000, "1,2\n" * 333 + "3", "µ\n" * 200, "\ud800\n"], ids=range(6))
def test_line_ends(text):
    assert line_ends(text) == text.count("\n")


def test_threads_read_long_texts_at_once_also_where_python_must_convert():
    texts = [["1.5"] * 20_000 + [number] * 50 for number in ("2.5", "1e300", "1.2345678901234567890123")]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(assert_as_float, texts))
