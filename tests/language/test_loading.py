import gzip
import math
import os
import struct
from pathlib import Path
from random import Random

import numpy as np
import pytest
from ngram_cases import arpa_text, backed_off, random_ngrams
from robustness.mutation import BINARY

from hkutools.errors import HkuError
from hkutools.language import cache, loading
from hkutools.language.loading import load_ngram

WORDS = ["</s>", "<s>", "a", "b", "ç"]
SAMPLE = Path(__file__).parents[1] / "data" / "released" / "compiled-ngram-1"


def sphinx_bytes(table):
    """The binary form of a table that has every n-gram's suffix. The bigrams' count is too high, as in en-us.lm.bin."""
    order = max(map(len, table))
    levels = [
        sorted((ngram for ngram in table if len(ngram) == n), key=lambda ngram: [WORDS.index(w) for w in ngram[::-1]])
        for n in range(1, order + 2)
    ]
    counts = [len(level) + 6 * (n == 1) for n, level in enumerate(levels[:order])]

    def values(n, column):
        return np.array([table[ngram][column] for ngram in levels[n]]) / math.log10(1.0001)

    def pointers(n):
        return np.cumsum([0, *(sum(child[1:] == ngram for child in levels[n + 1]) for ngram in levels[n])]).tolist()

    data = b"Trie Language Model" + struct.pack(f"<B{order}I", order, *counts) + bytes(4 * (order > 1))
    for n in range(1, order):
        for column in (0, 1)[: order - n]:
            data += values(n, column).astype("<f4").tobytes().ljust(4 * 65536, b"\0")
    for record in zip([*values(0, 0), 0], [*values(0, 1), 0], pointers(0), strict=True):
        data += struct.pack("<ffI", *record)
    for n in range(1, order):
        packed = bit = 0
        for row, ngram in enumerate([*levels[n], WORDS]):
            fields = [(WORDS.index(ngram[0]), len(WORDS).bit_length()), (row, 16)]
            if n < order - 1:
                fields += [(row, 16), (pointers(n)[row], counts[n + 1].bit_length())]
            for value, width in fields:
                packed |= value << bit
                bit += width
        data += packed.to_bytes(((counts[n] + 1) * bit // (row + 1) + 7) // 8 + 8, "little")
    names = "".join(f"{word}\0" for word in WORDS).encode()
    return data + struct.pack("<I", len(names)) + names


def table_with_suffixes(order):
    table = random_ngrams(Random(order), WORDS, order, share=0.7)
    return {ngram: table[ngram] for ngram in table if all(ngram[i:] in table for i in range(len(ngram)))}


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "hkutools" / "ngrams"


def assert_follows(model, table):
    said, state = [], 0
    for word in Random(0).choices(WORDS, k=200):
        log_prob, state = model.step(state, model.word_ids[word])
        assert log_prob == pytest.approx(backed_off(table, said[-4:], word), abs=1e-4)
        said.append(word)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_binary_form_of_sphinx(order):
    table = table_with_suffixes(order)
    Path("lm").write_bytes(gzip.compress(sphinx_bytes(table), 1) if order == 2 else sphinx_bytes(table))
    assert_follows(load_ngram("lm"), table)


@pytest.mark.filterwarnings("error")
def test_a_damaged_binary_gives_a_model_or_one_line():
    random = Random(0)
    whole = sphinx_bytes(table_with_suffixes(3))
    refused = 0
    for _ in range(200):
        # The tables of values, which are nearly all padding, are left alone.
        head, tail = bytearray(whole[:60]), bytearray(whole[36 + 12 * 65536 :])
        random.choice(BINARY)(random, random.choice([head, tail, tail]))
        Path("lm").write_bytes(head + whole[60 : 36 + 12 * 65536] + tail)
        try:
            assert np.isfinite(load_ngram("lm").trie.log_prob).all()
        except HkuError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"\\data\\\nngram 1=1\nngram 2~1\n\0", "HTK's binary form"), (b"mmap lm http://kheafield.com\0", "KenLM's")],
)
def test_other_binary_forms_are_named(data, message):
    Path("lm").write_bytes(data)
    with pytest.raises(HkuError, match=message):
        load_ngram("lm")


class TestCompiledCopy:
    @pytest.fixture(autouse=True)
    def table(self, monkeypatch):
        monkeypatch.setattr(loading, "MIN_CACHED_BYTES", 0)
        table = table_with_suffixes(3)
        Path("lm").write_text(arpa_text(table), "utf-8")
        return table

    def test_it_spares_the_parsing(self, table, monkeypatch):
        load_ngram("lm")
        monkeypatch.delattr(loading, "parse_arpa")
        Path("lm").rename("moved")
        model = load_ngram("moved")
        assert_follows(model, table)
        assert model.path == "moved"

    def test_a_changed_file_is_read_again(self):
        load_ngram("lm")
        other = table_with_suffixes(2)
        Path("lm").write_text(arpa_text(other), "utf-8")
        assert_follows(load_ngram("lm"), other)

    def test_a_damaged_copy_is_made_again(self, copies):
        load_ngram("lm")
        (copy,) = copies.iterdir()
        whole = copy.read_bytes()
        random = Random(0)
        for _ in range(40):
            data = bytearray(whole)
            random.choice(BINARY)(random, data)
            copy.write_bytes(data)
            load_ngram("lm")
            assert copy.read_bytes() == whole

    def test_a_folder_that_cannot_be_made_does_no_harm(self, table):
        Path("cache").touch()
        assert_follows(load_ngram("lm"), table)

    def test_old_copies_make_way(self, copies, monkeypatch):
        monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 100)
        load_ngram("lm")
        (old,) = copies.iterdir()
        os.utime(old, (0, 0))
        Path("lm").write_text(arpa_text(table_with_suffixes(2)), "utf-8")
        load_ngram("lm")
        assert len(list(copies.iterdir())) == 1 and not old.exists()

    def test_the_first_version_still_opens(self, table):
        assert_follows(cache.read_cached_model(SAMPLE, "lm"), table)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_iarpa_is_interpolated_with_its_lower_orders(order):
    table = random_ngrams(Random(order), WORDS, order, share=0.5)
    Path("lm").write_text("iARPA\n\n" + arpa_text(table), "utf-8")

    def interpolated(history, word):
        frequency = 10 ** table[*history, word][0] if (*history, word) in table else 0
        if not history:
            return frequency
        return frequency + 10 ** table.get(history, (0, 0))[1] * interpolated(history[1:], word)

    model, said, state = load_ngram("lm"), [], 0
    for word in Random(0).choices(WORDS, k=200):
        log_prob, state = model.step(state, model.word_ids[word])
        history = tuple(said[max(0, len(said) - order + 1) :])
        assert log_prob == pytest.approx(math.log(interpolated(history, word)), abs=1e-4)
        said.append(word)


def test_irstlms_other_forms_are_refused_by_name():
    Path("lm").write_text("qARPA 2 256 256\n\n" + arpa_text(table_with_suffixes(2)), "utf-8")
    with pytest.raises(HkuError, match=r"lm:1: .*quantised form \(qARPA\)"):
        load_ngram("lm")
    Path("lm").write_bytes(b"blmt 2 5 9\n\0\0")
    with pytest.raises(HkuError, match="IRSTLM's binary form"):
        load_ngram("lm")
