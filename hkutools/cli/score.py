"""score: HResults' counterpart."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options
from hkutools.cli.base import command

if TYPE_CHECKING:
    from hkutools.formats.config.reader import Config
    from hkutools.formats.labels.dialects import LabelReading


@command(
    "score",
    "score -e '???' sil -I words.mlf hmmlist out.mlf\n"
    "score -e '???' sil -I words.mlf --interval --compare baseline.mlf hmmlist out.mlf",
    refused={"-w": "word spotting", "-u": "word spotting's time unit"},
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
@click.option("-g", "--test-format", metavar="FORMAT", help="Format of the recognised labels.  [default: that of -G]")
@click.option("-h", "--nist-layout", is_flag=True, help="Print NIST-style tables.")
@click.option("-k", "--speaker-mask", metavar="MASK", help="Print each speaker's counts; % marks the name's letters.")
@click.option("-m", "-j", "--max-files", type=options.COUNT, metavar="N", help="Stop after N utterances.")
@click.option("-n", "--nist-costs", is_flag=True, help="Align with NIST's costs.")
@click.option("-p", "--confusions", is_flag=True, help="Print the confusion matrix.")
@click.option("-s", "--strip-contexts", is_flag=True, help="Read a-b+c as b.")
@click.option("-t", "--alignments", is_flag=True, help="Print the alignment of each utterance that has an error.")
@click.option("-z", "--null-class", default="???", metavar="NAME", help="The class that is dropped, in place of ???.")
@click.option("-G", "--label-format", metavar="FORMAT", help="Read HTK, TIMIT or ESPS labels.")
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
    from hkutools.evaluation.scoring.layout import Layout, describe_comparison, describe_interval
    from hkutools.evaluation.scoring.results import Matching
    from hkutools.evaluation.scoring.summary import to_json
    from hkutools.formats.labels.store import LabelStore
    from hkutools.formats.lists.script import gather
    from hkutools.pipeline import score as stage

    _check_usage(recognised, compare, given)
    config = options.load_config(given["configs"])
    labels = stage.read_label_list(label_list)
    files = [source.path for source in gather(recognised, given["script"])]
    reading = _reading(config, given["label_format"], "REFLEVEL")
    test_reading = _reading(config, given["test_format"] or given["label_format"], "TESTLEVEL")
    references = LabelStore(given["mlfs"], given["label_dir"], given["label_ext"], reading)
    nist = config.flag("NISTSCORE", False)
    matching = Matching(
        equivalences=given["equate"],
        null_class=given["null_class"],
        strip_contexts=given["strip_contexts"] or config.flag("STRIPCONTEXT", False),
        ignore_case=given["ignore_case"] or config.flag("IGNORECASE", False),
        nist_costs=given["nist_costs"] or nist,
        best_of=given["best_of"],
    )
    speaker_mask = config.text("SPEAKERMASK", None) if given["speaker_mask"] is None else given["speaker_mask"]
    resampling = stage.Resampling(given["group_mask"], given["level"], given["resamples"], given["seed"])
    limit = given["max_files"]

    results = stage.score(references, stage.read_recognised(files, references, test_reading, limit), matching)
    interval = stage.interval(results, resampling) if given["interval"] else None
    comparison = None
    if compare:
        others = stage.score(references, stage.read_recognised([compare], references, test_reading, limit), matching)
        comparison = stage.compare(results, others, resampling)

    if given["json"]:
        click.echo(to_json(results, speaker_mask, given["alignments"], interval, comparison))
        return
    layout = Layout(
        reference=given["mlfs"][-1] if given["mlfs"] else given["label_dir"] or "",
        files=files,
        sentence_name=_heading("sentence_name", config, "PHRASELABEL"),
        word_name=_heading("word_name", config, "PHONELABEL"),
        per_file=given["per_file"],
        alignments=given["alignments"],
        nist=given["nist_layout"] or nist,
        speaker_mask=speaker_mask,
        labels=labels if given["confusions"] else None,
        limit=limit,
        heading_letters=config.integer("MAXWORDLEN", 5),
    )
    click.echo("\n".join(layout.lines(results)))
    if interval:
        click.echo(describe_interval(interval))
    if comparison and compare:
        click.echo(describe_comparison(comparison, compare))


def _heading(option: str, config: Config, key: str) -> str:
    """The option's value if the user gave one, or else the key's, or else the option's default."""
    context = click.get_current_context()
    value: str = context.params[option]
    given = context.get_parameter_source(option) is click.core.ParameterSource.COMMANDLINE
    return value if given else config.text(key, value)


def _reading(config: Config, label_format: str | None, level_key: str) -> LabelReading:
    from hkutools.formats.labels.dialects import LabelReading

    reading = LabelReading.from_config(config, label_format)
    # Unlike TRANSLEV, these keys count the levels from 0.
    level = config.integer(level_key, 0)
    return replace(reading, level=level + 1) if level > 0 else reading


def _check_usage(recognised: tuple[str, ...], compare: str | None, given: dict[str, Any]) -> None:
    if not recognised and not given["script"]:
        raise click.UsageError("expected a label list and then the recognised labels, or -S")
    source = click.get_current_context().get_parameter_source
    changed = {name for name in given if source(name) is click.core.ParameterSource.COMMANDLINE}
    if not given["interval"] and not compare and (idle := changed & {"group_mask", "level", "resamples", "seed"}):
        raise click.UsageError(f"--{min(idle).replace('_', '-')} needs --interval or --compare")
    if given["json"] and (idle := changed & {"nist_layout", "sentence_name", "word_name"}):
        raise click.UsageError(f"--{min(idle).replace('_', '-')} changes the text layout, so it cannot go with --json")
