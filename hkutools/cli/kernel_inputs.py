"""What kernel-train and kernel-rescore share: the recogniser's output, and the compensation of its models."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import decode_vts, speech
from hkutools.errors import HkuError

if TYPE_CHECKING:
    from hkutools.corpus.stream import Corpus
    from hkutools.formats.dictionary import Dictionary
    from hkutools.rescoring.score_space import ScoreSpace
    from hkutools.rescoring.segments import Spoken
    from hkutools.search.acoustics import Acoustics

options = speech.together(
    click.argument("dictionary_file", metavar="DICTIONARY"),
    click.argument("model_list"),
    click.argument("files", nargs=-1),
    speech.model_files,
    click.option("--recognised", required=True, metavar="MLF", help="The recogniser's words, with times."),
    click.option("-y", "--rec-ext", default="rec", show_default=True, metavar="EXT",
                 help="Extension of the recogniser's labels."),
    speech.label_files,
    speech.beam,
    click.option("--conditions", metavar="FILE", help="Lines of an utterance and its condition; see --condition-dir."),
    click.option("--condition-dir", metavar="DIR",
                 help="Holds a folder for each condition, with its own copy of each -H file."),
    decode_vts.options,
    speech.mapping_option(),
)  # fmt: skip


def _condition_models(inputs: speech.Inputs, folder: str) -> Acoustics:
    import numpy as np

    from hkutools.corpus.batch import check_magnitudes
    from hkutools.formats.mmf import load_models
    from hkutools.search.acoustics import Acoustics

    paths = [os.path.join(folder, os.path.basename(path)) for path in inputs.mmfs]
    own, base = check_magnitudes(load_models(paths, inputs.model_list, folder, inputs.model_ext)), inputs.hmms
    alike = [hmm.states for hmm in own.hmms] == [hmm.states for hmm in base.hmms] and own.logical == base.logical
    if not (
        alike and np.array_equal(own.state_start, base.state_start) and (own.kind, own.size) == (base.kind, base.size)
    ):
        raise HkuError(f"has other states, Gaussians or features than {base.source}; compensate that set", own.source)
    return Acoustics.of(own)


def load(
    inputs: speech.Inputs,
    values: dict[str, Any],
    dictionary: Dictionary,
    words: Sequence[str],
    pauses: Sequence[str],
    references: bool,
) -> tuple[ScoreSpace, Corpus, list[Spoken]]:
    """The score space, and the utterances for which the recogniser has an entry."""
    from hkutools.corpus.transcripts import checked_transcripts
    from hkutools.formats.conditions import read_conditions
    from hkutools.rescoring.score_space import ScoreSpace
    from hkutools.rescoring.segments import Spoken, Vocabulary, read_recognised
    from hkutools.search.acoustics import Acoustics

    if bool(values["conditions"]) != bool(values["condition_dir"]):
        raise click.UsageError("give --conditions and --condition-dir together")
    if values["conditions"] and values["vts"]:
        raise click.UsageError("give either --conditions or --vts")
    vts = decode_vts.adapter(inputs, values)
    vocabulary = Vocabulary.of(inputs.hmms, dictionary, inputs.config, words, pauses)
    found = read_recognised(values["recognised"], inputs.sources, values["rec_ext"], vocabulary)
    sources = [source for source, transcript in zip(inputs.sources, found, strict=True) if transcript]
    named = read_conditions(values["conditions"], sources) if values["conditions"] else []
    models = {
        name: _condition_models(inputs, os.path.join(values["condition_dir"], name)) for name in dict.fromkeys(named)
    }
    said = (
        checked_transcripts(sources, inputs.labels, vocabulary.lexicon.of_word, f"the dictionary {dictionary.path}")
        if references
        else []
    )
    spoken = [
        Spoken(
            transcript,
            named[u] if named else None,
            [vocabulary.classes[w] for w in said[u] if w not in pauses] if said else [],
        )
        for u, transcript in enumerate(filter(None, found))
    ]
    return (
        ScoreSpace(vocabulary, Acoustics.of(inputs.hmms), values["beam"], models, vts),
        inputs.corpus(sources),
        spoken,
    )
