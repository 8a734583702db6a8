"""lattice-rescore: prune and rescore lattices and find their best paths, as HLRescore does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.cli.lattice_options import Values, pruning, weight
from hkutools.cli.network_options import warn_if_given

if TYPE_CHECKING:
    from hkutools.formats.config.reader import Config
    from hkutools.pipeline.tuning import Grid
    from hkutools.search.lattice.rescoring import Rescored, Rescoring

_EXAMPLE = """lattice-rescore -f -s 14 -n trigram.arpa -i rec.mlf -L lattices -S test.scp dict
lattice-rescore --tune dev.mlf --scales 8:20:2 --penalties -10:10:5 -L lattices -S dev.scp dict"""
_LABEL_FLAGS = "NCSTWMX"


@dataclass(frozen=True)
class _Options:
    """The command's arguments and options, as click parsed them."""

    dictionary: str
    files: tuple[str, ...]
    best: bool
    write: bool
    statistics: bool
    tune: str | None
    lm_scale: float
    penalty: float
    acoustic_scale: float
    pronunciation_scale: float
    dictionary_scores: bool
    prune_first: list[float] | None
    lm: str | None
    word_pairs: str | None
    merge: str | None
    prune_last: list[float] | None
    scales: list[float] | None
    penalties: list[float] | None
    ignore: tuple[str, ...]
    lattice_dir: str | None
    lattice_ext: str | None
    mlfs: tuple[str, ...]
    label_format: str | None
    out_mlf: str | None
    out_dir: str | None
    out_ext: str
    label_flags: str
    out_format: str | None
    fields: str
    configs: tuple[str, ...]
    script: str | None
    jobs: int | None


@command("lattice-rescore", _EXAMPLE)
@click.argument("dictionary")
@click.argument("files", nargs=-1)
@click.option("-f", "--best", is_flag=True, help="Write each lattice's best path as labels.")
@click.option("-w", "--write", is_flag=True, help="Write the lattices; without -l, beside FILES.")
@click.option("-c", "--statistics", is_flag=True, help="Print each lattice's statistics: nodes, arcs and paths.")
@click.option("--tune", metavar="MLF", help="Print the errors against these references for each scale and penalty.")
@weight("-s", "--lm-scale", "LM scale.")
@click.option("-p", "--penalty", type=options.REAL, default=0.0, metavar="F", help="Word insertion log probability.")
@weight("-a", "--acoustic-scale", "Acoustic scale.")
@weight("-r", "--pronunciation-scale", "Scale of the pronunciation log probabilities.")
@click.option("-d", "--dictionary-scores", is_flag=True, help="Take pronunciation scores from the dictionary.")
@pruning("-t", "--prune-first", "Prune each lattice as it is read, to this beam and at most ARCS arcs a second.")
@click.option("-n", "--lm", metavar="FILE", help="Replace the LM scores by this n-gram's.")
@click.option("-wn", "--word-pairs", metavar="FILE", help="With -I, take the LM scores from this network.")
@click.option("-m", "--merge", metavar="f|b", help="Merge a word's copies forwards or backwards, for decoding again.")
@pruning("-u", "--prune-last", "Prune as -t does, but last: before -c and -w.")
@click.option(
    "--scales", type=Values(options.NON_NEGATIVE), help="LM scales for --tune, as in 8,10,12 or 8:20:2.  [default: -s]"
)
@click.option(
    "--penalties", type=Values(options.REAL), help="Penalties for --tune, written as --scales is.  [default: -p]"
)
@click.option("--ignore", multiple=True, metavar="WORD", help="For --tune, a word that is not scored; may be repeated.")
@click.option("-L", "--lattice-dir", metavar="DIR", help="Folder of the lattices, or with -I of the labels.")
@click.option("-X", "--lattice-ext", metavar="EXT", help="Extension of the lattices.  [default: lat, or with -I lab]")
@click.option("-I", "--mlf", "mlfs", multiple=True, metavar="FILE", help="Make lattices of these transcripts instead.")
@options.label_format
@click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF instead of separate label files.")
@click.option("-l", "--out-dir", metavar="DIR", help="Folder of the new labels and lattices.")
@click.option("-y", "--out-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the new labels.")
@click.option("-o", "--label-flags", default="", metavar=_LABEL_FLAGS, help="Label format letters, as in decode.")
@click.option("-P", "--out-format", metavar="FORMAT", help="Write HTK, TIMIT or ESPS labels.")
@click.option("-q", "--fields", default="tvaldmnr", show_default=True, help="SLF fields to write, as in decode.")
@options.config
@options.script
@options.jobs
def main(**values: Any) -> None:
    """Find lattices' best paths, prune them, and give them new weights or a new n-gram, as HLRescore does.

    FILES name the utterances: each one's extension is replaced, and with -L its folder.
    """
    given = _checked(_Options(**values))

    from hkutools.evaluation.scoring.results import Matching
    from hkutools.formats.labels.dialects import LabelReading, LabelWriting
    from hkutools.formats.labels.store import LabelStore
    from hkutools.formats.lists.script import gather
    from hkutools.formats.slf.writer import check_fields
    from hkutools.pipeline import lattices as stage
    from hkutools.pipeline.lattice_outputs import Destination, save
    from hkutools.pipeline.tuning import Grid
    from hkutools.search.lattice.rescoring import Outputs

    if given.write:
        check_fields(given.fields)
    config = options.load_config(given.configs)
    reading = LabelReading.from_config(config, given.label_format)
    files = stage.LatticeFiles(given.lattice_dir, given.lattice_ext or "lat")
    transcripts = LabelStore(given.mlfs, given.lattice_dir, given.lattice_ext or "lab", reading) if given.mlfs else None
    destination = Destination(
        mlf=given.out_mlf if given.best else None,
        directory=given.out_dir,
        label_extension=given.out_ext,
        lattice_extension=config.output_path("HNETOFILTER", "lat" if given.mlfs else files.extension),
        label_flags=given.label_flags,
        writing=LabelWriting.from_config(config, given.out_format),
    )
    grid = None
    if given.tune:
        references = LabelStore([given.tune], reading=reading)
        matching = Matching(equivalences=[("???", word) for word in given.ignore])
        grid = Grid(given.scales or [given.lm_scale], given.penalties or [given.penalty], references, matching)

    names = [source.name for source in gather(given.files, given.script)]
    wanted = Outputs(
        best_path=given.best,
        statistics=given.statistics,
        lattice_fields=given.fields if given.write else None,
        settings=grid.settings if grid else (),
    )
    workers = options.make_workers(given.jobs, None)
    results = stage.rescore_all(names, transcripts or files, _rescoring(given, config), wanted, workers)
    save(_reported(results, grid), destination)
    if grid:
        click.echo("\n".join(grid.table()))


def _checked(given: _Options) -> _Options:
    """Refuse options that conflict, and drop with a warning those that HLRescore ignores."""
    if given.merge is not None:
        if given.merge[:1] not in ("f", "b"):
            raise click.UsageError("-m takes f for forwards or b for backwards")
        # HLRescore goes on without these, so scripts may pass them.
        warn_if_given(["best", "lm", "prune_last", "tune"], "with -m, which leaves no acoustic scores")
        given = replace(given, best=False, lm=None, prune_last=None, tune=None)
    if not (given.best or given.write or given.statistics or given.tune):
        raise click.UsageError("there is nothing to do; give -w or -c or, without -m, -f or --tune")
    if given.lm and given.word_pairs:
        raise click.UsageError("give either -n or -wn")
    if given.word_pairs and not given.mlfs:
        raise click.UsageError("-wn scores transcripts only; give them with -I, or give an n-gram with -n")
    if unknown := sorted(set(given.label_flags) - set(_LABEL_FLAGS)):
        raise click.UsageError(f"-o has no letter {unknown[0]}; it has {_LABEL_FLAGS}")
    if given.write and given.out_dir == "*":
        raise click.UsageError("-l '*' makes patterns for an MLF, but -w needs a folder for its lattices")
    if not given.tune and (given.scales or given.penalties or given.ignore):
        raise click.UsageError("--scales, --penalties and --ignore need the references; give them with --tune")
    if not given.best:
        warn_if_given(["out_mlf", "out_ext", "label_flags", "out_format"], "without -f")
    if not given.write:
        warn_if_given(["fields"], "without -w")
    return given


def _rescoring(given: _Options, config: Config) -> Rescoring:
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.slf.reader import read_lattice
    from hkutools.language.loading import load_ngram
    from hkutools.search.lattice.amendments import WordPairs
    from hkutools.search.lattice.rescoring import LatticePruning, Rescoring

    word_pairs = None
    if given.word_pairs:
        word_pairs = WordPairs(read_lattice(config.input_path("HNETFILTER", given.word_pairs)))
    return Rescoring(
        dictionary=read_dictionary(config.input_path("HDICTFILTER", given.dictionary)),
        lm_scale=given.lm_scale,
        penalty=given.penalty,
        acoustic_scale=given.acoustic_scale,
        pronunciation_scale=given.pronunciation_scale,
        dictionary_scores=given.dictionary_scores,
        first_pruning=LatticePruning(*given.prune_first) if given.prune_first else None,
        model=load_ngram(config.input_path("HLANGMODFILTER", given.lm)) if given.lm else word_pairs,
        merging=given.merge and given.merge[0],
        last_pruning=LatticePruning(*given.prune_last) if given.prune_last else None,
        config=config,
    )


def _reported(results: Iterable[Rescored], grid: Grid | None) -> Iterator[Rescored]:
    for result in results:
        if result.statistics:
            click.echo(result.statistics.text(), nl=False)
        if grid:
            grid.add(result)
        yield result
