"""score: HResults' counterpart."""

from __future__ import annotations

from typing import Any

import click

from hkutools.cli import options
from hkutools.cli.base import command


@command(
    "score",
    "score -e '???' sil -I words.mlf hmmlist out.mlf\n"
    "score -e '???' sil -I words.mlf --interval --compare baseline.mlf hmmlist out.mlf",
    refused={
        "-w": "word spotting",
        "-u": "word spotting's time unit",
        "-g": "other label formats",
        "-G": "other label formats",
    },
)
@click.argument("label_list")
@click.argument("recognised", nargs=-1)
@click.option("-a", "--sentence-name", default="SENT", metavar="TEXT", help="Print this in place of SENT.")
@click.option("-b", "--word-name", default="WORD", metavar="TEXT", help="Print this in place of WORD.")
@click.option("-c", "--ignore-case", is_flag=True, help="Compare labels in upper case.")
@click.option("-d", "--best-of", type=options.COUNT, default=1, metavar="N", help="Score the best of N alternatives.")
@click.option(
    "-e", "--equate", nargs=2, multiple=True, metavar="CLASS LABEL", help="Read LABEL as CLASS; the class ??? drops it."
)
@click.option("-f", "--per-file", is_flag=True, help="Print each utterance's counts.")
@click.option("-h", "--nist-layout", is_flag=True, help="Print NIST-style tables.")
@click.option("-k", "--speaker-mask", metavar="MASK", help="Print each speaker's counts; % marks the name's letters.")
@click.option("-m", "--max-files", type=options.COUNT, metavar="N", help="Stop after N utterances.")
@click.option("-n", "--nist-costs", is_flag=True, help="Align with NIST's costs.")
@click.option("-p", "--confusions", is_flag=True, help="Print the confusion matrix.")
@click.option("-s", "--strip-contexts", is_flag=True, help="Read a-b+c as b.")
@click.option("-t", "--alignments", is_flag=True, help="Print the alignment of each utterance that has an error.")
@click.option("-z", "--null-class", default="???", metavar="NAME", help="The class that is dropped, in place of ???.")
@options.config
@options.mlf
@options.label_dir
@options.script
@options.label_ext
@click.option("--json", is_flag=True, help="Print JSON instead: totals, utterances and confusions.")
@click.option("--interval", is_flag=True, help="Add a bootstrap confidence interval for the WER.")
@click.option("--compare", metavar="MLF", help="Add a paired test against another system's output.")
@click.option("--group-mask", metavar="MASK", help="Resample together the utterances that agree under its % signs.")
@click.option(
    "--level",
    type=options.Finite(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="Confidence level.",
)
@click.option(
    "--resamples", type=click.IntRange(100, 10**7), default=10_000, show_default=True, metavar="N", help="Random draws."
)
@options.seed
def main(label_list: str, recognised: tuple[str, ...], compare: str | None, **given: Any) -> None:
    """Count word errors against the references, as HResults does.

    RECOGNISED are MLFs or label files. LABEL_LIST, often the model list, orders the confusion matrix.
    """
    from hkutools.formats.labels import LabelStore
    from hkutools.formats.script import gather
    from hkutools.formats.text import read_lines, split_names
    from hkutools.scoring.layout import Layout, describe_comparison, describe_interval
    from hkutools.scoring.results import Scorer, groups_of, pair_up
    from hkutools.scoring.significance import paired_bootstrap, wer_interval
    from hkutools.scoring.summary import to_json

    _check_usage(recognised, compare, given)
    options.load_config(given["configs"])
    labels = [split_names(text)[0] for _, text in read_lines(label_list)]
    if labels[:1] == ["#!MLF!#"]:
        raise click.UsageError(f"{label_list} is an MLF; the label list comes first, then the recognised labels")
    files = [source.path for source in gather(recognised, given["script"])]
    scorer = Scorer(
        LabelStore(given["mlfs"], given["label_dir"], given["label_ext"]),
        given["equate"],
        given["null_class"],
        given["strip_contexts"],
        given["ignore_case"],
        given["nist_costs"],
        given["best_of"],
    )
    results = scorer.score_files(files, given["max_files"])

    interval = comparison = None
    mask, draws = given["group_mask"], (given["level"], given["resamples"], given["seed"])
    if given["interval"]:
        interval = wer_interval([result.counts for result in results], groups_of(results, mask), *draws)
    if compare:
        ours, theirs = zip(*pair_up(results, scorer.score_files([compare], given["max_files"])), strict=True)
        comparison = paired_bootstrap(
            [r.counts for r in ours], [r.counts for r in theirs], groups_of(ours, mask), *draws
        )

    if given["json"]:
        click.echo(to_json(results, given["speaker_mask"], given["alignments"], interval, comparison))
        return
    layout = Layout(
        given["mlfs"][-1] if given["mlfs"] else given["label_dir"] or "",
        files,
        given["sentence_name"],
        given["word_name"],
        given["per_file"],
        given["alignments"],
        given["nist_layout"],
        given["speaker_mask"],
        labels if given["confusions"] else None,
        given["max_files"],
    )
    click.echo("\n".join(layout.lines(results)))
    if interval:
        click.echo(describe_interval(interval))
    if comparison and compare:
        click.echo(describe_comparison(comparison, compare))


def _check_usage(recognised: tuple[str, ...], compare: str | None, given: dict[str, Any]) -> None:
    if not recognised and not given["script"]:
        raise click.UsageError("expected a label list and then the recognised labels, or -S")
    source = click.get_current_context().get_parameter_source
    changed = {name for name in given if source(name) is click.core.ParameterSource.COMMANDLINE}
    if not given["interval"] and not compare and (idle := changed & {"group_mask", "level", "resamples", "seed"}):
        raise click.UsageError(f"--{min(idle).replace('_', '-')} needs --interval or --compare")
    if given["json"] and (idle := changed & {"nist_layout", "sentence_name", "word_name"}):
        raise click.UsageError(f"--{min(idle).replace('_', '-')} changes the text layout, so it cannot go with --json")
