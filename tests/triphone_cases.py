"""Made-up triphone sets, in which each class of neighbour moves a state's mean in its own way."""

import itertools
from pathlib import Path

import numpy as np

from hkutools.formats.mmf import format_mmf
from hkutools.formats.model_edits.occupation import format_occupation
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.kind import Kind

CLASS_SIZE = 3


def phone_classes(n_phones):
    phones = [f"p{number}" for number in range(n_phones)]
    return [phones[first : first + CLASS_SIZE] for first in range(0, n_phones, CLASS_SIZE)]


def write_triphones(folder, n_phones=6, n_seen=60, size=3, seed=0, noise=0.3):
    """Write `models` with its `list` and `stats`, `full` with every triphone, and `questions.hed`."""
    rng = np.random.default_rng(seed)
    classes = phone_classes(n_phones)
    phones = [phone for members in classes for phone in members]
    everything = list(itertools.product(range(n_phones), repeat=3))
    seen = [everything[index] for index in rng.choice(len(everything), n_seen, replace=False)]
    seen = list(dict.fromkeys([(phone, phone, phone) for phone in range(n_phones)] + seen))
    left, centre, right = np.array(seen).T

    of_class = 3 * rng.normal(size=(len(classes), 3, size))
    of_phone = of_class[np.arange(n_phones) // CLASS_SIZE] + 0.5 * rng.normal(size=(n_phones, 3, size))
    pull = np.array([0.4, 0.2, 0.05])[:, None]
    means = of_phone[centre] + pull * of_class[left // CLASS_SIZE] + pull[::-1] * of_class[right // CLASS_SIZE]
    means = (means + noise * rng.normal(size=means.shape)).reshape(-1, size)
    variances = np.vstack([rng.uniform(0.5, 2, means.shape), np.full(size, 0.8)])
    occupancy = rng.lognormal(3, 1.2, len(means)) * (rng.random(len(means)) > 0.03)

    def name(triphone):
        return "{}-{}+{}".format(*(phones[phone] for phone in triphone))

    models = [Hmm(name(triphone), (3 * i, 3 * i + 1, 3 * i + 2), triphone[1]) for i, triphone in enumerate(seen)]
    macros = [Macro("t", f"T_{phone}", index, "") for index, phone in enumerate(phones)]
    own = np.arange(len(means))
    hmms = HmmSet(
        kind=Kind.parse("USER"),
        means=means,
        variances=variances,
        gaussian_mean=own,
        gaussian_variance=own,
        state_start=np.arange(len(means) + 1),
        component_gaussian=own,
        component_weight=np.ones(len(means)),
        transitions=[np.diag([0, 0.5, 0.5, 0.5, 0]) + np.diag([1, 0.5, 0.5, 0.5], 1)] * n_phones,
        hmms=models,
        logical={model.name: index for index, model in enumerate(models)},
        macros=[*macros, Macro("v", "varFloor1", len(means), "")],
    )
    folder = Path(folder)
    (folder / "models").write_bytes(format_mmf(hmms))
    (folder / "stats").write_bytes(format_occupation(hmms, np.full(len(models), 5), occupancy))
    (folder / "list").write_text("".join(f"{model.name}\n" for model in models))
    (folder / "full").write_text("".join(f"{name(triphone)}\n" for triphone in everything))
    groups = classes + [first + second for first, second in itertools.pairwise(classes)] + [[p] for p in phones]
    questions = [
        f'QS "{side}_{number}" {{ {",".join(map(template.format, members))} }}\n'
        for side, template in (("L", "{}-*"), ("R", "*+{}"))
        for number, members in enumerate(groups)
    ]
    (folder / "questions.hed").write_text("".join(questions))


def for_each_state(command, n_phones=6):
    """A line of `command`, such as "TB 20", for each state of each phone."""
    return "".join(
        f'{command} "p{phone}_{state}_" {{("p{phone}","*-p{phone}+*").state[{state}]}}\n'
        for phone in range(n_phones)
        for state in (2, 3, 4)
    )
