"""Reading and writing text with arrays agrees with Python's own conversions."""

import math
import re
from random import Random

import numpy as np
import pytest

from hkutools.formats.bulk_text import columns
from hkutools.formats.bulk_text.spans import Spans, WordTable


def spans_of(fields):
    lengths = np.array([len(field) for field in fields])
    stops = np.cumsum(lengths + 1) - 1
    return Spans(b" ".join(fields)), stops - lengths, stops


def random_fields(letters):
    random = Random(0)
    return [bytes(random.choices(letters, k=random.randint(1, 18))) for _ in range(3000)]


@pytest.mark.parametrize(("width", "decimals"), [(0, 0), (5, 0), (9, 2), (7, 3)])
@pytest.mark.parametrize("largest", [3, 12, 25])
def test_numbers_are_written_as_by_printf(width, decimals, largest):
    random = np.random.default_rng(0)
    values = random.normal(size=500) * 10 ** random.uniform(-4, largest, 500)
    values = np.append(values, [0.0, -0.0, 0.125, 0.375, 2.5, -0.001, 99.999]).astype(np.float32)
    text = columns.joined([columns.numbers(values, width, decimals), columns.constant("|", len(values))])
    assert text.decode() == "".join(f"{value:<{width}.{decimals}f}|" for value in values.tolist())


def test_whole_numbers():
    fields = random_fields(b"0123456789" * 9 + b"/:.\xb0")
    spans, starts, stops = spans_of(fields)
    expected = [int(field) if field.isdigit() and len(field) <= 16 else -1 for field in fields]
    assert spans.whole_numbers(starts, stops).tolist() == expected


def test_decimals():
    random = Random(1)
    heads = [b"-0.", b"-7.", b"3.", b"", b"-", b"12.", b"x."]
    fields = [random.choice(heads) + tail for tail in random_fields(b"0123456789" * 9 + b"e.")] + [b"-"]
    spans, starts, stops = spans_of(fields)
    expected = [float(field) if re.fullmatch(rb"-?\d\.\d{1,14}", field) else math.nan for field in fields]
    np.testing.assert_array_equal(spans.decimals(starts, stops), expected)


def test_a_word_table_finds_most_words_and_never_a_wrong_one():
    fields = list(dict.fromkeys(random_fields(b"aaaaaab\xe9")))
    words = fields[::2]
    places = WordTable(words).ids(*spans_of(fields))
    assert all(words[place] == field for place, field in zip(places, fields, strict=True) if place >= 0)
    assert np.count_nonzero(places >= 0) > 0.9 * sum(len(word) <= 16 for word in words)
