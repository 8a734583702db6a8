"""Small trained systems to pack, of synthetic words and of synthetic phones, and a plain way to listen with them."""

import hashlib
import json
from pathlib import Path

import numpy as np
import soundfile
import tiny_corpus
import tone_corpus

import hkutools
from hkutools.recogniser.bundle.passes import make_decoder
from hkutools.recogniser.transcribe.passes import as_batch
from hkutools.search.decoder import BatchDecoder

CODING = {"TARGETKIND": "MFCC_0", "TARGETRATE": 100000, "WINDOWSIZE": 250000, "NUMCEPS": 6}
USE = {"TARGETKIND": "MFCC_0_D_Z", "DELTAWINDOW": 3}
PAUSE = "AT 1 3 0.3 {sp.transP}\nTI pause {sil.state[3],sp.state[2]}"
WORDS = "-C extract.cfg -C cfg --rate 8000 -H models --mapping mapping -w net -p -15 dict hmmlist"
PHONES = "-C extract.cfg -C cfg --rate 16000 -H models --lm lm -s 5 -p -10 dict hmmlist"
# The models' names for the tones. One has a model of its own at the end of a word.
TONES = {"aa": "a:", "b": "b", "k": "3", "k_E": "3", "s": "sp"}
LEXICON = {"ab": "aa b", "back": "b aa k_E", "cab": "k aa b", "sack": "s aa k_E"}


def say_words(words, seed=1):
    return tiny_corpus._speak(np.random.default_rng(seed), words, 1.0)


def say_phones(pronunciations, seed=1):
    tones = [" ".join(TONES[phone] for phone in phones.split()) for phones in pronunciations]
    return tone_corpus.speak(np.random.default_rng(seed), tones)


def _train(folder, recordings, rate, chains, states):
    for name, keys in (("extract.cfg", CODING), ("cfg", USE)):
        (folder / name).write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    features = [hkutools.extract_features(samples, rate, config=CODING) for samples in recordings]
    models = hkutools.Models.flat_start(features, {**states, "sil": 3, "sp": 1}, config=USE, jobs=1)
    plain = [[name for name in chain if name != "sp"] for chain in chains]
    models.train(features, plain, config=USE, iterations=6, jobs=1)
    models.edit(PAUSE)
    models.train(features, chains, config=USE, iterations=3, jobs=1)
    models.write(folder)
    (folder / "hmmlist").write_text("\n".join(models.names) + "\n")
    return models, features


def train_words(folder):
    """The files of WORDS, and a.wav, which says up high down."""
    rng = np.random.default_rng(0)
    strings = [list(rng.permutation(list(tiny_corpus.WORDS))) for _ in range(12)]
    chains = [["sil", *(name for word in words for name in (word, "sp")), "sil"] for words in strings]
    recordings = [say_words(words, seed) for seed, words in enumerate(strings, 10)]
    models, features = _train(folder, recordings, 8000, chains, dict.fromkeys(tiny_corpus.WORDS, 5))
    mapping = hkutools.Mapping.cluster(features, 1, components=2, config=USE, jobs=1)
    mapping.train(models, features, chains, config=USE, jobs=1)
    mapping.write(folder / "mapping")
    (folder / "dict").write_text("".join(f"{name} {name}\n" for name in models.names))
    (folder / "gram").write_text("$word = up | down | high; ( [sil] < $word [sp] > [sil] )")
    soundfile.write(folder / "a.wav", say_words(["up", "high", "down"]), 8000, "PCM_16")


def train_phones(folder):
    """The files of PHONES but for the n-gram, whose text is in `text`."""
    rng = np.random.default_rng(0)
    strings = [list(rng.permutation(list(LEXICON))) for _ in range(20)]
    chains = [["sil", *" ".join(f"{LEXICON[word]} sp" for word in words).split(), "sil"] for words in strings]
    recordings = [say_phones(map(LEXICON.get, words), seed) for seed, words in enumerate(strings, 10)]
    _train(folder, recordings, 16000, chains, dict.fromkeys(TONES, 3))
    (folder / "dict").write_text("<s> [] sil\n</s> [] sil\n" + "".join(f"{w} {p}\n" for w, p in LEXICON.items()))
    (folder / "text").write_text("".join(" ".join(words) + "\n" for words in strings))


def best_path(folder, samples):
    """One pass of the recogniser's search, over samples from -1 to 1."""
    statics = folder.statics((32768 * samples).astype(np.float32))
    system = folder.system
    batch = as_batch(system.features(statics))
    adapter = folder.adaptation and folder.adaptation.adapter(system.hmms, system.config, system.mapping)
    if system.mapping and not adapter:
        batch = system.mapping.apply(batch)
    (found,) = BatchDecoder(make_decoder(folder, system), adapter=adapter).decode(batch)
    return found.paths[0].words


def heard(folder, samples):
    return [word.output for word in best_path(folder, samples) if word.output and word.name not in folder.pauses]


def forge(folder, name, data):
    """Change a file of a recogniser, and give it a checksum to match."""
    Path(folder, name).write_bytes(data)
    path = Path(folder, "recogniser.json")
    manifest = json.loads(path.read_text())
    manifest["files"][name] = {"bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
    path.write_text(json.dumps(manifest))
