import gzip
from random import Random

import numpy as np
import pytest
from ngram_cases import arpa_text, backed_off, random_ngrams
from robustness.mutation import TEXT

from hkutools.errors import HkuError
from hkutools.formats.lm import arpa
from hkutools.formats.lm.arpa import parse_arpa, read_arpa, write_arpa
from hkutools.language.lookup import ngram_step
from hkutools.language.ngram import NgramModel
from hkutools.runtime.compiled.jit import kernel

WORDS = ["<s>", "</s>", "a", "b", "c"]
SMALL = """\\data\\
ngram 1=3
ngram 2=2

\\1-grams:
-99 <s> -0.5
-0.4 </s>
-0.2 'em -0.25

\\2-grams:
-0.1 <s> 'em
-0.3 'em </s>

\\end\\
"""


def model_of(text):
    return NgramModel.from_lists(parse_arpa(text if isinstance(text, bytes) else text.encode(), "lm"), "lm")


def same(one, other):
    arrays = zip(one.trie, other.trie, strict=True)
    return one.vocabulary == other.vocabulary and all(np.allclose(a, b, atol=1e-4) for a, b in arrays)


@kernel
def compiled_step(trie, state, word):
    return ngram_step(trie, state, word)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_every_look_up_follows_the_back_off_rule(order, monkeypatch):
    monkeypatch.setattr(arpa, "_CHUNK_BYTES", 50)
    random = Random(order)
    table = random_ngrams(random, WORDS, order, share=0.6)
    table = dict(random.sample(list(table.items()), len(table)))
    model = model_of(arpa_text(table))
    said, state = [], 0
    for word in random.choices(WORDS, k=400):
        place = model.word_ids[word]
        log_prob, following = model.step(state, place)
        assert log_prob == pytest.approx(backed_off(table, said[-6:], word), abs=1e-5)
        assert compiled_step(model.trie, state, place) == pytest.approx((log_prob, following))
        assert np.concatenate(model.steps(np.array([state]), np.array([place]))) == pytest.approx([log_prob, following])
        said.append(word)
        state = following


def test_histories_that_predict_alike_share_a_state():
    model = model_of(SMALL)
    assert model.state_after([0, 2]) == model.state_after([2, 2]) != model.state_after([0])
    assert model.state_after([2, 1]) == 0


@pytest.mark.parametrize("name", ["lm", "lm.gz"])
@pytest.mark.parametrize("htk_quotes", [False, True])
def test_a_written_model_reads_back(tmp_path, name, htk_quotes):
    lists = model_of(arpa_text(random_ngrams(Random(0), WORDS, 4))).lists()
    model = NgramModel.from_lists(lists._replace(vocabulary=["'em", "a\\b", "new york", "\\101", "été"]))
    write_arpa(tmp_path / name, model.lists(), htk_quotes)
    assert same(NgramModel.from_lists(read_arpa(tmp_path / name)), model)


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(SMALL.encode()),
        SMALL.replace("\n", "\r\n").encode("utf-8-sig"),
        SMALL.encode("utf-16"),
        SMALL.replace("'em", "\\'em"),
        SMALL.replace("-99", "-inf").replace("\n", " \n\n").replace(" <", "\t <"),
        SMALL.replace("ngram 1=3", "ngram  1=   3").rstrip(),
        "Beginning of data mark: \\data\\\nngram 1=nr\n\\1-grams:\np_1 wd_1 bo_wt_1\n\n" + SMALL,
        SMALL.replace("2=2\n", "2=2\nngram 3=0\n").replace("\\end", "\\3-grams:\n\n\\end"),
    ],
)
def test_other_writers_give_the_same_model(data):
    assert same(model_of(data), model_of(SMALL))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\data\\", "", "lm: there is no line"),
        ("\\end\\\n", "", "lm:13: the file stops before"),
        ("2=2", "2=3", "lm:10: the header promises 3 2-grams, but this section has 2"),
        ("-0.3 'em", "-0.3 them", "lm:12: the word them is not among"),
        ("-0.3 'em </s>", "-0.3 'em", "lm:12: expected a log probability, 2 words"),
        ("-0.4", "-0,4", "lm:7: expected a log probability, but found -0,4"),
        ("-0.25", "nan", "lm:8: expected a back-off weight"),
        ("-0.4 </s>", "-0.4 <s>", "lm:7: the 1-gram <s> is listed twice"),
        ("-0.3 'em </s>", "-0.3 <s> 'em", "lm: the 2-gram '<s> 'em' is listed twice"),
        ("\\2-grams", "\\3-grams", "lm:10: expected .2-grams:"),
    ],
)
def test_damage_is_named(old, new, message):
    with pytest.raises(HkuError, match=message):
        model_of(SMALL.replace(old, new))


def test_any_damage_gives_a_model_or_one_line():
    random = Random(1)
    whole = arpa_text(random_ngrams(random, WORDS, 3)).encode()
    for _ in range(400):
        data = bytearray(whole)
        random.choice(TEXT)(random, data)
        try:
            model = model_of(bytes(data))
        except HkuError as error:
            assert "\n" not in str(error)
        else:
            assert np.isfinite(model.trie.log_prob).all() and np.isfinite(model.trie.backoff).all()
