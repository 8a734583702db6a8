"""kernel-train: support vector machines for confusable pairs of words."""

from __future__ import annotations

from typing import Any

import click

from hkutools.cli import kernel_inputs, options, speech
from hkutools.cli.base import command


@command(
    "kernel-train",
    "kernel-train -C extract.cfg -C cfg -S train.scp -I words.mlf -H clean/models --vts \\\n"
    "  --recognised train-rec.mlf -o kernel dict hmmlist",
    speech.OTHER_FORMATS,
)
@kernel_inputs.options
@click.option("-o", "--output", required=True, metavar="FILE", help="The kernel file to write.")
@click.option("--silence", multiple=True, metavar="WORD",
              help="A word that is silence; the first gives its model.  [default: sil and sp]")  # fmt: skip
@click.option("--pairs", type=click.IntRange(min=0), default=20, show_default=True, metavar="N",
              help="Pairs of words to take, the most confused first. Silence is paired with every word.")  # fmt: skip
@click.option("--dimensions", type=options.COUNT, default=1500, show_default=True, metavar="N",
              help="Dimensions of the score space to keep, by Fisher ratio.")  # fmt: skip
@click.option("--cost", type=options.Finite(min=1e-6, max=1e6), default=1.0, show_default=True, metavar="F",
              help="The SVMs' C, times the number of dimensions.")  # fmt: skip
@click.option("--mistakes/--no-mistakes", default=True, show_default=True,
              help="Also learn from the segments that the recogniser got wrong.")  # fmt: skip
@options.seed
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    dictionary_file: str,
    output: str,
    silence: tuple[str, ...],
    pairs: int,
    dimensions: int,
    cost: float,
    mistakes: bool,
    seed: int,
    **values: Any,
) -> None:
    """Train an SVM for each confusable pair of words, on generative kernels of compensated models.

    The transcripts (-I) give the words said, and --recognised the confusions.
    """
    from hkutools.formats.dictionary import read_dictionary
    from hkutools.rescoring.examples import collect_examples, confusable_pairs
    from hkutools.rescoring.machines import write_machines
    from hkutools.rescoring.training import Settings, require_solver, train_machines

    require_solver()
    dictionary = read_dictionary(dictionary_file)
    pauses = list(dict.fromkeys(silence)) or ["sil", *({"sp"} & dictionary.words.keys())]
    words = sorted(word for word, entries in dictionary.words.items() if word not in pauses and entries[0].phones)
    space, corpus, spoken = kernel_inputs.load(inputs, values, dictionary, words, pauses, references=True)
    chosen = confusable_pairs(spoken, space, pairs)
    examples = collect_examples(space, corpus, spoken, chosen, mistakes)
    write_machines(output, train_machines(space, examples, chosen, Settings(dimensions, cost, seed % 2**32)))
