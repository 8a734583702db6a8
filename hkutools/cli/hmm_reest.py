"""hmm-reest: embedded Baum-Welch training."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING

import click

from hkutools.cli import options, shards, speech
from hkutools.cli.base import command
from hkutools.errors import log
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.corpus.stream import Corpus
    from hkutools.model.kind import Kind
    from hkutools.training.statistics import Fit

_REFUSED = {
    **dict.fromkeys(["-a", "-E", "-J"], "training through transforms; see sn-train"),
    **dict.fromkeys(["-h", "-K", "-l", "-z"], "estimating transforms; use mllr-adapt"),
    **speech.OTHER_FORMATS,
}
_OF_UPDATE = ("out_ext", "binary", "update", "min_examples", "min_variance", "weight_floor", "stats")


def _corpus(inputs: speech.Inputs, single_pass: bool, iterations: int) -> tuple[Corpus, Kind]:
    """The corpus, and the kind of the models that come from it."""
    from hkutools.frontend.reader import FeatureReader

    if not single_pass:
        return inputs.corpus(cache_megabytes=inputs.cache * (iterations > 1)), inputs.hmms.kind
    sources, twins = inputs.pairs()
    first, second = (FeatureReader(inputs.config.for_channel(name)) for name in ("HPARM1", "HPARM2"))
    corpus = inputs.corpus(sources, reader=first, twins=twins, twin_reader=second, cache_megabytes=0)
    return corpus, second.read(twins[0]).kind


def _report(fit: Fit) -> None:
    click.echo(f"Reestimation complete - average log prob per frame = {fit.per_frame:e}")
    click.echo(f"     - total frames seen          = {fit.frames:e}")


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
@speech.update_option()
@click.option("-m", "--min-examples", type=click.IntRange(min=0), default=3, show_default=True,
              help="A model with fewer examples is left as it is.")  # fmt: skip
@speech.floors
@click.option("-c", "--occupancy-beam", type=options.Finite(min=0, max=15, clamp=True), default=10.0, show_default=True,
              metavar="F", help="Occupancies below exp(-F) are left out; above 15 it counts as 15.")  # fmt: skip
@click.option("-s", "--stats", metavar="FILE", help="Write each state's occupancy.")
@click.option("-r", "--single-pass", is_flag=True,
              help="Retrain in one pass: of each pair of files, align the first and train on the second.")  # fmt: skip
@click.option("--iterations", type=options.COUNT, default=1, show_default=True, metavar="NH", help="Passes to make.")
@shards.options("HER")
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
    shard: int | None,
    total: int | None,
) -> None:
    """Re-estimate HMMs from transcribed speech, as HERest does."""
    if single_pass and iterations > 1:
        raise click.UsageError("-r makes one pass; leave out --iterations")
    shards.check_usage(shard, total, iterations, _OF_UPDATE)

    import numpy as np

    from hkutools.corpus.transcripts import model_chains
    from hkutools.formats.mmf import save_models
    from hkutools.formats.occupation import format_occupation
    from hkutools.training.baum_welch import collect, reestimate
    from hkutools.training.shards import checked_update, merge_statistics, save_statistics
    from hkutools.training.update import UpdateRules, updated

    hmms, least = inputs.hmms, math.exp(-occupancy_beam)
    inputs.check_floor(min_variance)
    rules = UpdateRules(update, min_examples, min_variance, weight_floor)
    settings = {"occupancy_beam": float(occupancy_beam), "single_pass": "on" if single_pass else "off"}
    if shard == 0:
        sharing = shards.sharing(inputs, shard, total, beam, settings)
        statistics, kind = merge_statistics(sharing, [source.path for source in inputs.sources], hmms)
        with checked_update():
            hmms = updated(hmms, statistics, rules)
        _report(statistics.fit)
    else:
        corpus, kind = _corpus(inputs, single_pass, iterations)
        chains = model_chains(corpus.sources, inputs.labels, hmms)
        if shard:
            sharing = shards.sharing(inputs, shard, total, beam, settings)
            path = os.path.join(out_dir or "", f"HER{shard}.acc")
            save_statistics(sharing, path, corpus.sources, collect(hmms, corpus, chains, beam, least), kind)
            return
        for hmms, statistics in reestimate(inputs.hmms, corpus, chains, iterations, beam, rules, least):  # noqa: B007
            _report(statistics.fit)
    hmms.kind = kind
    occupancy = np.bincount(hmms.component_state, statistics.moments.occupancy, hmms.n_states).astype(np.float64)
    beside = {stats: format_occupation(hmms, statistics.examples, occupancy)} if stats else {}
    if len(hmms.single_files) > 1 and not inputs.config.flag("KEEPDISTINCT", False):
        if out_ext:
            log.warning("-o has no effect, as the models are gathered in one file; set KEEPDISTINCT = T")
        hmms = hmms.gathered()
    save_models(hmms, out_dir, inputs.binary(binary), out_ext, along_with=beside)
