"""Tiny recognition tasks for the n-gram search, and the score of every sentence by trying them all."""

import itertools
import math
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
from brute_force import chain_score, state_scores
from ngram_cases import arpa_text, backed_off, random_ngrams

from hkutools.formats.features import Features, write_features
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.formats.lists.model_list import format_model_list
from hkutools.formats.lm.arpa import parse_arpa, write_arpa
from hkutools.formats.mmf import save_models
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import Hmm, HmmSet
from hkutools.model.kind import Kind

PHONES = "abc"
# A prefix of another word, a homophone, words of one phone, and a word said in two ways.
WORDS = {"A": ["a"], "AB": ["a b"], "ABC": ["a b c", "c"], "BEE": ["a b"], "CAB": ["c a b a"]}
PAUSED_WORDS = {"A": ["a", "a sp", "a sil"], "AB": ["a b sp"], "CA": ["c a sil", "c a"], "B": ["b"]}


def model_name(style, left, phone, right, first, last):
    """The name of a phone's model. `first` and `last` say where in its word it is."""
    if style == "word-internal":
        left, right = None if first else left, None if last else right
    if style in ("monophones", "right") or (style == "some" and phone == "b"):
        left = None
    if style in ("monophones", "left") or (style == "some" and phone == "b"):
        right = None
    return (f"{left}-" if left else "") + phone + (f"+{right}" if right else "")


def matrix(random, size, skips=False, tee=0.0):
    arcs = np.eye(size + 2, k=1) + np.diag([0, *[1] * size, 0])
    if skips:
        arcs += np.eye(size + 2, k=2)
        arcs[size, 1] = 1
    arcs *= random.uniform(0.3, 1, arcs.shape)
    arcs[0, -1] = tee
    return arcs / np.maximum(arcs.sum(axis=1, keepdims=True), 1e-9)


def random_models(random, style, sizes, pause):
    """Each phone has three physical models, which its contexts share at random."""
    around = [*PHONES, "sil"]
    places = itertools.product(around, PHONES, around, (False, True), (False, True))
    if style == "word-internal":
        places = [p for p in places if (p[0] != "sil" or p[3]) and (p[2] != "sil" or p[4])]
    matrices = [matrix(random, size, skips=size > 3) for size in sizes]
    matrices += [matrix(random, 3, skips=True), matrix(random, 1, tee=0.5 if pause == "tee" else 0)]
    names = [f"{phone}{copy}" for phone in PHONES for copy in range(3)]
    shapes = [number // 3 for number in range(9)] + [3, 4]
    hmms = [
        Hmm(name, tuple(random.integers(20, size=len(matrices[shape]) - 2).tolist()), shape)
        for name, shape in zip([*names, "sil", "sp"], shapes, strict=True)
    ]
    logical = {model_name(style, *p): 3 * PHONES.index(p[1]) + int(random.integers(3)) for p in places}
    logical |= {"sil": 9, "sp": 10} if pause else {"sil": 9}
    gaussians = np.arange(40)
    return HmmSet(
        kind=Kind.parse("USER"),
        means=random.normal(0, 1.5, (40, 2)),
        variances=random.uniform(0.5, 1.5, (40, 2)),
        gaussian_mean=gaussians,
        gaussian_variance=gaussians,
        state_start=np.arange(0, 41, 2),
        component_gaussian=gaussians,
        component_weight=np.full(40, 0.5),
        transitions=matrices,
        hmms=hmms,
        logical=logical,
    )


class TinyTask(NamedTuple):
    style: str
    hmms: HmmSet
    dictionary: Dictionary
    ngrams: dict
    language_model: NgramModel

    def frames(self, seed, count):
        return np.random.default_rng(seed).normal(0, 2, (count, 2)).astype(np.float32)

    def pauses(self, entry):
        """The phones of a pronunciation, and the pauses that may follow it."""
        if entry.phones[-1] in ("sp", "sil"):
            return entry.phones[:-1], entry.phones[-1:]
        if any(other.phones[-1] in ("sp", "sil") for other in self.dictionary.words[entry.word]):
            return entry.phones, [None]
        return entry.phones, ["sp" if "sp" in self.hmms.logical else None, "sil"]

    def chain(self, spellings, pauses):
        slots = [("sil", True, True)]
        for phones, pause in zip(spellings, [*pauses, "sil"], strict=False):
            slots += [(phone, i == 0, i == len(phones) - 1) for i, phone in enumerate(phones)]
            slots += [(pause, True, True)] if pause else []
        slots += [] if spellings else [("sil", True, True)]
        names = []
        for i, (phone, first, last) in enumerate(slots):
            if phone not in PHONES:
                names.append(phone)
                continue
            left = next(slot[0] for slot in slots[i - 1 :: -1] if slot[0] != "sp")
            right = next(slot[0] for slot in slots[i + 1 :] if slot[0] != "sp")
            names.append(model_name(self.style, left, phone, right, first, last))
        return [self.hmms.logical[name] for name in names]

    def sentences(self, frames, scales, most_words):
        """{words: the score of their best path}, for all the sentences that fit."""
        scores = scales.acoustic_scale * state_scores(self.hmms, frames)
        entries = [entry for own in self.dictionary.words.values() for entry in own]
        best = {}
        for count in range(most_words + 1):
            for said in itertools.product(entries, repeat=count):
                words = ("<s>", *(entry.word for entry in said), "</s>")
                rest = scales.grammar_scale * self.log_prob(words) + scales.penalty * len(words)
                rest += scales.pronunciation_scale * sum(math.log(entry.probability) for entry in said)
                spellings = [self.pauses(entry)[0] for entry in said]
                for pauses in itertools.product(*(self.pauses(entry)[1] for entry in said[:-1])):
                    chain = self.chain(spellings, pauses)
                    if sum(self.shortest(model) for model in chain) <= len(frames):
                        score = rest + chain_score(self.hmms, chain, scores, np.maximum)
                        best[words] = max(score, best.get(words, -np.inf))
        return best

    def shortest(self, model):
        """A lower bound on its frames."""
        size = len(self.hmms.hmms[model].states)
        return {"sil": 1, "sp": 0}.get(self.hmms.hmms[model].name, size if size <= 3 else 2)

    def log_prob(self, words):
        return sum(backed_off(self.ngrams, words[:i], words[i]) for i in range(1, len(words)))


def tiny_task(seed, style="cross-word", order=3, words=WORDS, sizes=(3, 2, 3), pause="tee"):
    random = np.random.default_rng(seed)
    entries = {
        word: [Pronunciation(word, word, round(random.uniform(0.3, 1), 2), tuple(own.split()), 1) for own in spellings]
        for word, spellings in words.items()
    }
    ngrams = random_ngrams(Random(seed), ["<s>", "</s>", *words], order, share=0.5)
    model = NgramModel.from_lists(parse_arpa(arpa_text(ngrams).encode(), "lm"), "lm")
    return TinyTask(style, random_models(random, style, sizes, pause), Dictionary("dict", entries), ngrams, model)


def untied(task):
    """The same task, with a physical model of its own for each name."""
    hmms = [replace(task.hmms.hmms[model], name=name) for name, model in sorted(task.hmms.logical.items())]
    logical = {hmm.name: number for number, hmm in enumerate(hmms)}
    return task._replace(hmms=replace(task.hmms, hmms=hmms, logical=logical))


def write_task(task, lengths):
    """Write the task's files into the working folder, with an utterance of each length."""
    save_models(task.hmms, None, single_file="models")
    logical = {name: task.hmms.hmms[model].name for name, model in task.hmms.logical.items()}
    Path("list").write_bytes(format_model_list({hmm.name: hmm.name for hmm in task.hmms.hmms} | logical))
    entries = [entry for own in task.dictionary.words.values() for entry in own]
    lines = [f"{entry.word} {entry.probability} {' '.join(entry.phones)}\n" for entry in entries]
    Path("dict").write_text("</s> sil\n<s> sil\n" + "".join(lines))
    write_arpa("lm", task.language_model.lists())
    for number, length in enumerate(lengths):
        write_features(f"u{number}.fea", Features(task.frames(number, length), task.hmms.kind, 100000))
    Path("test.scp").write_text("".join(f"u{number}.fea\n" for number in range(len(lengths))))
