"""hmm-reest: embedded Baum-Welch training."""

from __future__ import annotations

import math

import click

from hkutools.cli import options, speech
from hkutools.cli.base import command
from hkutools.errors import log
from hkutools.search.beam import Beam

_REFUSED = {
    **dict.fromkeys(["-a", "-E", "-J"], "training through transforms; see sn-train"),
    **dict.fromkeys(["-h", "-K", "-l", "-z"], "estimating transforms; use mllr-adapt"),
    **speech.OTHER_FORMATS,
}


def _flags(ctx: click.Context, param: click.Parameter, value: str) -> str:
    if other := set(value) - set("tmvw"):
        hint = "; for transforms use mllr-adapt" if "a" in other else ""
        raise click.BadParameter(f"{''.join(sorted(other))} is not supported: choose from t, m, v and w{hint}")
    return value


@command(
    "hmm-reest", "hmm-reest -C cfg -S train.scp -I train.mlf -t 250 150 1000 -H hmm1/models -M hmm2 hmmlist", _REFUSED
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@options.out_dir
@click.option("-o", "--out-ext", metavar="EXT", help="Extension of the new files that hold one model each.")
@options.binary
@speech.beam
@click.option("-u", "--update", default="tmvw", show_default=True, callback=_flags, metavar="FLAGS",
              help="What to update: transitions, means, variances, weights.")  # fmt: skip
@click.option("-m", "--min-examples", type=click.IntRange(min=0), default=3, show_default=True,
              help="A model with fewer examples is left as it is.")  # fmt: skip
@click.option("-v", "--min-variance", type=options.NON_NEGATIVE, default=0.0,
              help="Variance floor for a set that has no varFloor1.")  # fmt: skip
@click.option("-w", "--weight-floor", type=options.NON_NEGATIVE, default=0.0,
              help="Floor of the mixture weights, in units of 1e-5.")  # fmt: skip
@click.option("-c", "--occupancy-beam", type=options.Finite(min=0, max=15, clamp=True), default=10.0, show_default=True,
              metavar="F", help="Occupancies below exp(-F) are left out; above 15 it counts as 15.")  # fmt: skip
@click.option("-s", "--stats", metavar="FILE", help="Write each state's occupancy.")
@click.option("-r", "--single-pass", is_flag=True,
              help="Retrain in one pass: files come in pairs, the first to align and the second to train on.")  # fmt: skip
@click.option("--iterations", type=options.COUNT, default=1, show_default=True, metavar="NH", help="Passes to make.")
@speech.mapping_option()
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    out_dir: str | None,
    out_ext: str | None,
    binary: bool,
    beam: Beam,
    update: str,
    min_examples: int,
    min_variance: float,
    weight_floor: float,
    occupancy_beam: float,
    stats: str | None,
    single_pass: bool,
    iterations: int,
) -> None:
    """Re-estimate HMMs from transcribed speech, as HERest does."""
    import numpy as np

    from hkutools.corpus.transcripts import model_chains
    from hkutools.formats.mmf import save_models
    from hkutools.formats.occupation import format_occupation
    from hkutools.frontend.reader import FeatureReader
    from hkutools.training.baum_welch import reestimate
    from hkutools.training.update import UpdateRules

    if single_pass and iterations > 1:
        raise click.UsageError("-r makes one pass; leave out --iterations")
    hmms = inputs.hmms
    if min_variance and hmms.variance_floor is not None:
        log.warning("-v has no effect, as %s has the floor varFloor1", hmms.source)
    if single_pass:
        sources, twins = inputs.pairs()
        first, second = (FeatureReader(inputs.config.for_channel(name)) for name in ("HPARM1", "HPARM2"))
        corpus = inputs.corpus(sources, reader=first, twins=twins, twin_reader=second, cache_megabytes=0)
    else:
        corpus = inputs.corpus(cache_megabytes=inputs.cache * (iterations > 1))
    chains = model_chains(corpus.sources, inputs.labels, hmms)
    rules = UpdateRules(update, min_examples, min_variance, weight_floor)
    for hmms, statistics in reestimate(inputs.hmms, corpus, chains, iterations, beam, rules, math.exp(-occupancy_beam)):  # noqa: B007
        click.echo(f"Reestimation complete - average log prob per frame = {statistics.fit.per_frame:e}")
        click.echo(f"     - total frames seen          = {statistics.fit.frames:e}")
    if single_pass:
        hmms.kind = second.read(twins[0]).kind
    occupancy = np.bincount(hmms.component_state, statistics.moments.occupancy, hmms.n_states)
    beside = {stats: format_occupation(hmms, statistics.examples, occupancy)} if stats else {}
    save_models(hmms, out_dir, inputs.binary(binary), out_ext, along_with=beside)
