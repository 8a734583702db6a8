"""Small random lattices, and all their paths by brute force."""

import itertools

WORDS = ["a", "b", "c", "'em"]
DICTIONARY = "<s> [] sil\n</s> [] sil\na 0.7 x\na [A] 0.3 y\nb [x-b+y] x\nc x\n\\'em 0.5 y\n"


def random_lattice(random, layers=4, nulls=False, header="lmname=old\nlmscale=3 wdpenalty=-1\n"):
    """SLF text of a lattice from <s> to </s>. Times rise from layer to layer, and arcs may skip a layer."""
    nodes = [("!NULL", 0.0), ("<s>", 0.1)]
    rows = [[0], [1]]
    for layer in range(layers):
        words = random.choices(WORDS + ["!NULL"] * nulls, k=random.randint(1, 3))
        rows.append(list(range(len(nodes), len(nodes) + len(words))))
        nodes += [(word, 0.3 * layer + random.choice([0.3, 0.35])) for word in words]
    rows.append([len(nodes)])
    nodes.append(("</s>", 0.3 * layers + 0.4))
    arcs = set()
    for place, (before, after) in enumerate(itertools.pairwise(rows)):
        arcs |= {(source, random.choice(after)) for source in before}
        arcs |= {(random.choice(before), target) for target in after}
        if 0 < place < layers and random.random() < 0.5:
            arcs.add((random.choice(before), random.choice(rows[place + 2])))
    text = f"UTTERANCE=u\n{header}N={len(nodes)} L={len(arcs)}\n"
    for number, (word, time) in enumerate(nodes):
        variant = "" if word == "!NULL" else f" v={random.randint(1, 2) if word == 'a' else 1}"
        name = word.replace("'", "\\'")
        text += f"I={number} t={time:.2f} W={name}{variant}\n"
    for number, (source, target) in enumerate(sorted(arcs)):
        seconds = nodes[target][1] - nodes[source][1]
        acoustic = -200 * seconds - 9 * random.random()
        scores = f"a={acoustic:.2f} l={-3 * random.random():.3f} r={-random.random():.2f}"
        text += f"J={number} S={source} E={target} {scores} d=:x,{seconds:.2f},{acoustic:.2f}:sp,0.00,-0.10:\n"
    return text


def all_paths(lattice):
    """The arcs of each path from the start to the end."""
    paths, pending = [], [(lattice.start, ())]
    while pending:
        node, arcs = pending.pop()
        if node == lattice.end:
            paths.append(list(arcs))
        pending += [(lattice.target[arc], (*arcs, arc)) for arc, source in enumerate(lattice.source) if source == node]
    return paths


def words_on(lattice, arcs):
    return tuple(lattice.words[word] for word in lattice.word[arcs] if word >= 0)


def scored_paths(lattice):
    """Sorted (words, times, acoustic score, LM score), a row for each path."""
    rows = []
    for arcs in all_paths(lattice):
        times = tuple(round(lattice.times[lattice.target[arc]], 2) for arc in arcs if lattice.word[arc] >= 0)
        acoustic, language = (float(scores[arcs].sum()) for scores in (lattice.acoustic, lattice.language))
        rows.append((words_on(lattice, arcs), times, round(acoustic, 2), language))
    return sorted(rows)
