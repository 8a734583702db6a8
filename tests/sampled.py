"""Small seeded HMM sets, and speech sampled from them."""

from pathlib import Path

import numpy as np

from hkutools.formats.features import Features, write_features
from hkutools.formats.mmf import save_models
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.kind import Kind


def left_to_right(states, stay=0.6):
    matrix = np.zeros((states + 2, states + 2))
    matrix[0, 1] = 1
    for i in range(1, states + 1):
        matrix[i, i : i + 2] = stay, 1 - stay
    return matrix


def any_topology(rng, states, tee=False):
    """Skips, backward arcs, and several ways in and out."""
    allowed = (rng.random((states + 2, states + 2)) < 0.45) | (left_to_right(states) > 0)
    allowed[:, 0] = allowed[-1] = False
    allowed[0, -1] = tee
    matrix = allowed * rng.uniform(0.2, 1, allowed.shape)
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-9)


def make_set(rng, matrices, size=3, components=(1, 2, 3), spread=3.0, kind="USER"):
    """One model for each name in `matrices`; each state draws its mixture size from `components`."""
    hmms, states = [], 0
    for index, (name, matrix) in enumerate(matrices.items()):
        hmms.append(Hmm(name, tuple(range(states, states + len(matrix) - 2)), index))
        states += len(matrix) - 2
    counts = rng.choice(components, states)
    total = int(counts.sum())
    return HmmSet(
        kind=Kind.parse(kind),
        means=np.repeat(rng.normal(0, spread, (states, size)), counts, axis=0) + rng.normal(0, 1, (total, size)),
        variances=rng.uniform(0.5, 1.5, (total, size)),
        gaussian_mean=np.arange(total),
        gaussian_variance=np.arange(total),
        state_start=np.cumsum([0, *counts]),
        component_gaussian=np.arange(total),
        component_weight=np.concatenate([rng.dirichlet(np.full(count, 8.0)) for count in counts]),
        transitions=list(matrices.values()),
        hmms=hmms,
        logical={hmm.name: index for index, hmm in enumerate(hmms)},
        macros=[Macro("h", hmm.name, index, "models") for index, hmm in enumerate(hmms)],
        files=["models"],
    )


def assorted_set(rng):
    """Models that fill one vector of states or several, wholly or partly, and mixtures of up to 60 components."""
    matrices = {name: left_to_right(rng.integers(1, 19)) for name in "ab"} | {
        "c": any_topology(rng, rng.integers(4, 10))
    }
    return make_set(rng, matrices | {"t": any_topology(rng, 1, tee=True)}, components=(1, 1, 2, 5, 60), spread=0.5)


def word_set(rng, words=("a", "b", "c"), states=3, **settings):
    return make_set(rng, {word: left_to_right(states) for word in words}, **settings)


def sample(rng, hmms, names):
    """Frames (float32) from a string of models."""
    components = []
    for hmm in (hmms.hmms[hmms.logical[name]] for name in names):
        matrix = hmms.transitions[hmm.transitions]
        state = rng.choice(len(matrix), p=matrix[0])
        while state < len(matrix) - 1:
            first, end = hmms.state_start[hmm.states[state - 1] :][:2]
            components.append(first + rng.choice(end - first, p=hmms.component_weight[first:end]))
            state = rng.choice(len(matrix), p=matrix[state])
    means, variances = hmms.means[hmms.component_mean[components]], hmms.variances[hmms.component_variance[components]]
    return rng.normal(means, np.sqrt(variances)).astype(np.float32)


def write_task(folder, rng, hmms, count=60, length=3, distort=None, words=None):
    """Write models, hmmlist, dict, net (a word loop), train.scp, train.mlf and u0.fea onwards.

    `distort(index, frames)` may change each utterance. Returns the transcripts and the frames.
    """
    folder, words = Path(folder), list(words or hmms.logical)
    save_models(hmms, str(folder))
    (folder / "hmmlist").write_text("".join(f"{name}\n" for name in hmms.logical))
    (folder / "dict").write_text("".join(f"{name} {name}\n" for name in sorted(hmms.logical)))
    n = len(words)
    nodes = [*words, "!NULL", "!NULL", "!NULL", "!NULL"]
    arcs = [(n, n + 1), (n + 2, n + 1), (n + 2, n + 3)]
    arcs += [(n + 1, i) for i in range(n)] + [(i, n + 2) for i in range(n)]
    lines = [f"N={len(nodes)} L={len(arcs)}"] + [f"I={i} W={word}" for i, word in enumerate(nodes)]
    (folder / "net").write_text("\n".join(lines + [f"J={j} S={s} E={e}" for j, (s, e) in enumerate(arcs)]) + "\n")
    transcripts = [[str(word) for word in rng.choice(words, length)] for _ in range(count)]
    utterances = [sample(rng, hmms, names) for names in transcripts]
    if distort:
        utterances = [distort(index, frames).astype(np.float32) for index, frames in enumerate(utterances)]
    for index, frames in enumerate(utterances):
        write_features(folder / f"u{index}.fea", Features(frames, hmms.kind, 100000), False, False)
    (folder / "train.scp").write_text("".join(f'"{folder}/u{index}.fea"\n' for index in range(count)))
    entries = (f'"*/u{index}.lab"\n' + "\n".join(names) + "\n.\n" for index, names in enumerate(transcripts))
    (folder / "train.mlf").write_text("#!MLF!#\n" + "".join(entries))
    return transcripts, utterances
