"""Speech sampled from the tiny n-gram tasks, and its state lattices."""

from pathlib import Path

import numpy as np
from ngram_tasks import write_task
from sampled import sample

from hkutools.formats.features import Features, write_features
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import NO_BEAM
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.options import SearchOptions
from hkutools.training.discriminative.mmi.competitors import LatticeMaker
from hkutools.training.discriminative.mmi.reference import ReferenceAligner


def speak(rng, task, words):
    """Frames for the first pronunciation of each word, with the first pause that may follow it."""
    spellings, pauses = zip(*(task.pauses(task.dictionary.words[word][0]) for word in words), strict=True)
    names = {model: name for name, model in task.hmms.logical.items()}
    chain = task.chain(spellings, [own[0] for own in pauses[:-1]])
    return sample(rng, task.hmms, [names[model] for model in chain])


def lattice_of(task, scales, frames, words, lattice_beam):
    ngram_graph = NgramGraph.build(task.hmms, task.dictionary, task.language_model, scales)
    pruning = SearchOptions(beam=NO_BEAM, max_models=0, lattice_beam=lattice_beam)
    maker = LatticeMaker(ngram_graph, ReferenceAligner(ngram_graph, task.hmms), pruning)
    return maker.lattice(Acoustics.of(task.hmms), frames, words)


def arc_paths(lattice, node=0):
    """Every path from `node` to the end, as a list of arcs."""
    if node == len(lattice.times) - 1:
        return [[]]
    arcs = np.flatnonzero(lattice.source == node).tolist()
    return [[arc, *rest] for arc in arcs for rest in arc_paths(lattice, lattice.target[arc])]


def states_on(lattice, arcs):
    """(frames,) the state in each frame of a path."""
    runs = np.concatenate([np.arange(*lattice.first_run[arc : arc + 2]) for arc in arcs])
    return np.repeat(lattice.state[runs], lattice.length[runs])


def write_speech(task, count, seed=0, shift=0.5):
    """Write the task into the working folder, with `count` utterances in test.scp and their words in words.mlf.

    The speech is shifted and noisy, so that they have something to learn. Returns its frames.
    """
    rng = np.random.default_rng(seed)
    write_task(task, [1] * count)
    entries, utterances = [], []
    for number in range(count):
        words = rng.choice(list(task.dictionary.words), 3).tolist()
        frames = speak(rng, task, words)
        utterances.append((frames + rng.normal(shift, 0.5, frames.shape)).astype(np.float32))
        write_features(f"u{number}.fea", Features(utterances[-1], task.hmms.kind, 100000))
        entries.append("\n".join([f'"*/u{number}.lab"', *words, ".\n"]))
    Path("words.mlf").write_text("#!MLF!#\n" + "".join(entries))
    return utterances
