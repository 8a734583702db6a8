"""hmm-reest: embedded Baum-Welch training."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import options, shards, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.training.statistics import Fit

_REFUSED = {
    **dict.fromkeys(["-a", "-E", "-J"], "training through transforms; see sn-train"),
    **dict.fromkeys(["-h", "-K", "-l", "-z"], "estimating transforms; use mllr-adapt"),
    **speech.OTHER_FORMATS,
}
_OF_UPDATE = ("out_ext", "binary", "update", "min_examples", "min_variance", "weight_floor", "stats")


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

    from hkutools.pipeline import reestimate as stage
    from hkutools.training.update import UpdateRules

    rules = UpdateRules(update, min_examples, min_variance, weight_floor)
    alignment = stage.Alignment(beam, occupancy_beam, single_pass)
    inputs.check_floor(min_variance)
    if shard is None:
        trained = stage.reestimate(inputs, alignment, rules, iterations, _report)
    else:
        settings = {"occupancy_beam": float(occupancy_beam), "single_pass": "on" if single_pass else "off"}
        sharing = shards.sharing(inputs, shard, total, beam, settings)
        if shard > 0:
            stage.accumulate_shard(inputs, alignment, sharing, out_dir)
            return
        trained = stage.merge_shards(inputs, rules, sharing, _report)
    stage.save(inputs, trained, out_dir, out_ext, binary, stats)
