import itertools
import math
from collections import Counter
from pathlib import Path
from random import Random

import pytest
from ngram_cases import backed_off
from text_cases import mlf_text

from hkutools.formats.lm.arpa import read_arpa
from hkutools.language.corpus import Symbols
from hkutools.language.estimation import ModelLimits, estimate, evaluate, shrink
from hkutools.language.loading import load_ngram
from hkutools.pipeline.ngrams import save

TINY = [["a"], ["a", "a", "a"], ["a b", "a b", "a b"], ["a b c d e"]]


def random_text(seed, sentences=150, words=40):
    random = Random(seed)
    names, weights = [f"w{n}" for n in range(words)], [1 / (n + 1) ** 1.5 for n in range(words)]
    return [random.choices(names, weights, k=random.randint(1, 8)) for _ in range(sentences)]


def table_of(model):
    vocabulary, orders = model.lists()
    rows = (row for ngrams in orders for row in zip(*ngrams, strict=True))
    return {tuple(vocabulary[word] for word in words): (float(p), float(weight)) for words, p, weight in rows}


def probability(model, history, word):
    return math.exp(model.step(model.state_after([model.word_ids[w] for w in history]), model.word_ids[word])[0])


def sayable(model):
    return [word for word in model.vocabulary if word != "<s>"]


def check_sums(model):
    for history in [(), *(ngram for ngram in table_of(model) if len(ngram) < model.order)][::3]:
        assert sum(probability(model, history, word) for word in sayable(model)) == pytest.approx(1, abs=2e-5), history


class TextbookKneserNey:
    """Chen and Goodman's recursion over plain counts."""

    def __init__(self, text, order):
        padded = [("<s>", *words, "</s>") for words in text]
        seen = Counter(s[at : at + n] for s in padded for n in range(1, order + 1) for at in range(len(s) - n + 1))
        del seen["<s>",]
        before = Counter(ngram[1:] for ngram in seen)
        self.counts = {g: seen[g] if len(g) == order or g[0] == "<s>" else before[g] for g in seen}
        self.words = [g[0] for g in seen if len(g) == 1]
        self.estimated = 0
        self.discounts = {length: self.discounts_of(length) for length in range(1, order + 1)}

    def discounts_of(self, length):
        n = Counter(count for ngram, count in self.counts.items() if len(ngram) == length)
        if n[1] and n[2] and n[3] and n[4]:
            y = n[1] / (n[1] + 2 * n[2])
            found = [1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
            if min(found) > 0:
                self.estimated += 1
                return [0, *found]
        return [0, 0.5, 1, 1.5]

    def probability(self, history, word):
        lower = self.probability(history[1:], word) if history else 1 / len(self.words)
        counts = {other: self.counts.get((*history, other), 0) for other in self.words}
        if not any(counts.values()):
            return lower
        taken = {other: self.discounts[len(history) + 1][min(count, 3)] for other, count in counts.items()}
        return (counts[word] - taken[word] + sum(taken.values()) * lower) / sum(counts.values())


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("text", [random_text(0), *([line.split() for line in lines] for lines in TINY)])
def test_the_model_is_the_textbook_one(text, order):
    model, textbook = estimate(text, ModelLimits(order)), TextbookKneserNey(text, order)
    assert textbook.estimated >= order - 1 or len(text) < 5
    random = Random(order)
    for words in [*text[:20], *(random.choices(textbook.words, k=5) for _ in range(20))]:
        padded = ("<s>", *words, "</s>")
        for at in range(1, len(padded)):
            history = padded[max(0, at - order + 1) : at]
            expected = textbook.probability(history, padded[at])
            assert probability(model, history, padded[at]) == pytest.approx(expected, rel=1e-5)
    check_sums(model)


@pytest.mark.parametrize(
    "design",
    [
        ModelLimits(3, vocabulary=["w0", "w1", "w5", "unseen"]),
        ModelLimits(3, max_words=3, closed=True),
        ModelLimits(4, threshold=1e-3),
        ModelLimits(3, max_words=2, max_ngrams=30),
        ModelLimits(3, threshold=1),
        ModelLimits(2),
    ],
)
def test_every_context_sums_to_one(design):
    check_sums(estimate(random_text(1), design))
    check_sums(shrink(estimate(random_text(1), ModelLimits(4)), design))


def test_a_vocabulary_for_a_text():
    text = [["a", "a", "b"], ["c", "a", "b"]]
    assert estimate(text, ModelLimits()).vocabulary[2:] == ["a", "b", "c"]
    assert estimate(text, ModelLimits(vocabulary=["z", "a"])).vocabulary[2:] == ["<unk>", "a", "z"]
    assert estimate(text, ModelLimits(max_words=2, closed=True)).vocabulary[2:] == ["a", "b"]
    assert estimate(text, ModelLimits(vocabulary=["b", "c", "z"], max_words=1)).vocabulary[2:] == ["<unk>", "b"]


def test_a_smaller_vocabulary_keeps_the_odds_between_its_words():
    whole = estimate(random_text(2), ModelLimits(3))
    part = shrink(whole, ModelLimits(vocabulary=["w0", "w2", "w9"]))
    assert sayable(part) == ["</s>", "w0", "w2", "w9"]
    for history in itertools.product(["<s>", "w0", "w2", "w9"], ["w0", "w2", "w9"]):
        odds = [probability(whole, history, word) for word in sayable(part)]
        found = [probability(part, history, word) for word in sayable(part)]
        assert found == pytest.approx([p / sum(odds) for p in odds], rel=1e-5)


@pytest.mark.parametrize("order", [2, 3])
def test_pruning_drops_what_brute_force_finds_cheapest(order):
    model = estimate(random_text(3, words=8), ModelLimits(order))
    table = table_of(model)

    def relative_entropy(ngram):
        history = ngram[:-1]
        old = {word: probability(model, history, word) for word in sayable(model)}
        lower = {word: probability(model, history[1:], word) for word in old}
        backing = [word for word in old if word == ngram[-1] or (*history, word) not in table]
        weight = sum(old[word] for word in backing) / sum(lower[word] for word in backing)
        chance = probability(model, (), history[0].replace("<s>", "</s>"))
        chance *= probability(model, history[:1], history[1]) if order == 3 else 1
        return chance * sum(old[word] * math.log(old[word] / (weight * lower[word])) for word in backing)

    highest = [ngram for ngram in table if len(ngram) == order]
    expected = {ngram for ngram in highest if math.expm1(relative_entropy(ngram)) >= 3e-4}
    assert 5 < len(expected) < len(highest) - 5
    kept = table_of(shrink(model, ModelLimits(threshold=3e-4)))
    assert {ngram for ngram in kept if len(ngram) == order} == expected
    assert [kept[ngram][0] for ngram in expected] == pytest.approx([table[ngram][0] for ngram in expected], abs=1e-5)
    assert len(table_of(shrink(model, ModelLimits(max_ngrams=25)))) == 25


@pytest.mark.parametrize("closed", [False, True])
def test_perplexity_follows_the_back_off_rule(closed):
    model = estimate(random_text(4), ModelLimits(4, max_words=10, closed=closed))
    table, text = table_of(model), random_text(5, sentences=20)
    logs = []
    for words in text:
        padded = ["<s>", *(word if word in model.word_ids else "<unk>" for word in words), "</s>"]
        logs += [backed_off(table, padded[:at], word) for at, word in enumerate(padded) if at and word != "<unk>"]
    fit = evaluate(model, text, Symbols())
    assert fit.oov == sum(word not in model.word_ids for words in text for word in words) > 0
    assert fit.perplexity == pytest.approx(math.exp(-sum(logs) / len(logs)), rel=1e-5)


def test_kenlm_reads_the_same_probabilities(tmp_path):
    kenlm = pytest.importorskip("kenlm")
    text = random_text(7, sentences=30, words=20)
    for design in (ModelLimits(4, max_words=25), ModelLimits(3, max_words=25, threshold=1e-4)):
        model = estimate(random_text(6), design)
        save(model, tmp_path / "lm")
        peer = kenlm.Model(str(tmp_path / "lm"))
        scores = [score for words in text for score, _, unknown in peer.full_scores(" ".join(words)) if not unknown]
        assert evaluate(model, text, Symbols()).log_prob == pytest.approx(sum(scores) * math.log(10), rel=1e-5)


def test_every_form_of_a_text_gives_the_same_model(run):
    Path("plain").write_text("a b\n'em a é\n")
    Path("marked").write_text("<s> a b </s> <s> 'em\ta  é </s>\r\n\r\n<s> </s>\r\n", "utf-16")
    Path("named").write_text("u1 a b\nu2\nu3 'em a é\n")
    Path("mlf").write_text(mlf_text([("*/u1.lab", ["0 1 a", "1 2 b"]), ("*/u2.lab", ["\\'em", "a", "é"])]))
    assert "using fixed ones" in run("lm-build", "-o", "expected", "plain").err
    for arguments in (["marked"], ["--named", "named"], ["mlf"]):
        run("lm-build", "-o", "lm.gz", *arguments)
        assert table_of(load_ngram("lm.gz")) == table_of(load_ngram("expected"))
    printed = run("lm-build", "--from", "lm.gz", "--perplexity", "plain").out
    assert printed.startswith("plain: 2 sentences, 5 words, 0 unknown, log10 probability -")
    Path("lexicon").write_text(";;; a note\na x\na(2) y\n'em m\n")
    run("lm-build", "--from", "lm.gz", "-w", "lexicon", "-n", 2, "-o", "small")
    assert read_arpa("small").vocabulary == ["<s>", "</s>", "'em", "a"] and len(read_arpa("small").orders) == 2


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("-o out empty", 1, "empty: there are no words"),
        ("-o out -w upper text", 1, "letter case"),
        ("-o out --from lm -n 3", 2, "only a text can give a higher"),
        ("--from lm -s !ENTER !EXIT --perplexity text", 1, "give -s '<s>' '</s>'"),
        ("-o out -n 0 text", 2, "order must be"),
        ("-o out -u <s> text", 2, "must all differ"),
        ("-o out --from lm text", 2, "either"),
        ("text", 2, "nothing to do"),
    ],
)
def test_mistakes(run, line, status, message):
    for name, text in {"text": "a b\n", "empty": "\n", "upper": "A\nB\n"}.items():
        Path(name).write_text(text)
    run("lm-build", "-n", 2, "-o", "lm", "text")
    assert message in run("lm-build", *line.split(), status=status).err
    assert not Path("out").exists()
