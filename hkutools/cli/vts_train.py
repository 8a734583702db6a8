"""vts-train: noise-adaptive training."""

from __future__ import annotations

import click

from hkutools.cli import decode_vts, options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam


@command(
    "vts-train",
    "hku vts-train -C extract.cfg -C cfg -S train.scp -I train.mlf -H hmm/models -M nat --iterations 4 hmmlist",
    speech.OTHER_FORMATS,
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@options.out_dir
@options.binary
@speech.beam
@speech.update_option()
@click.option("--iterations", type=options.COUNT, default=1, show_default=True, metavar="N", help="Passes to make.")
@decode_vts.exponent
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    out_dir: str | None,
    binary: bool,
    beam: Beam,
    update: str,
    iterations: int,
    vts_exponent: float,
) -> None:
    """Train clean-speech models on noisy speech, through each utterance's VTS compensation.

    Recognise with `decode --vts` and the same --vts-exponent.
    """
    from hkutools.adaptation.vts.mismatch import Mismatch
    from hkutools.adaptation.vts.training import train_adaptively
    from hkutools.corpus.transcripts import model_chains
    from hkutools.formats.mmf import save_models
    from hkutools.training.update import UpdateRules

    hmms = inputs.hmms
    mismatch = Mismatch.of(hmms, inputs.config, vts_exponent)
    corpus = inputs.corpus(cache_megabytes=inputs.cache * (iterations > 1))
    chains = model_chains(corpus.sources, inputs.labels, hmms)
    rules = UpdateRules(update, min_examples=1)
    for hmms, fit in train_adaptively(inputs.hmms, mismatch, corpus, chains, iterations, beam, rules):  # noqa: B007
        click.echo(f"Reestimation complete - average log prob per frame = {fit.per_frame:e}")
    save_models(hmms, out_dir, inputs.binary(binary))
