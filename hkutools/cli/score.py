"""score: HResults' counterpart."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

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
@click.option("-d", "--best-of", type=options.COUNT, default=1, metavar="N", help="Score the oracle of an N-best list.")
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
    "--resamples",
    type=click.IntRange(100, 10**7),
    default=10_000,
    show_default=True,
    metavar="N",
    help="Bootstrap samples.",
)
@options.seed
def main(
    label_list: str,
    recognised: tuple[str, ...],
    sentence_name: str,
    word_name: str,
    ignore_case: bool,
    best_of: int,
    equate: tuple[tuple[str, str], ...],
    per_file: bool,
    test_format: str | None,
    nist_layout: bool,
    speaker_mask: str | None,
    max_files: int | None,
    nist_costs: bool,
    confusions: bool,
    strip_contexts: bool,
    alignments: bool,
    null_class: str,
    label_format: str | None,
    configs: tuple[str, ...],
    mlfs: tuple[str, ...],
    label_dir: str | None,
    script: str | None,
    label_ext: str,
    json: bool,
    interval: bool,
    compare: str | None,
    group_mask: str | None,
    level: float,
    resamples: int,
    seed: int,
) -> None:
    """Count word errors against the references, as HResults does.

    RECOGNISED are MLFs or label files. LABEL_LIST, often the model list, orders the confusion matrix.
    """
    from hkutools.evaluation.scoring.layout import ResultsLayout, describe_comparison, describe_interval
    from hkutools.evaluation.scoring.results import Matching
    from hkutools.evaluation.scoring.summary import to_json
    from hkutools.formats.labels.store import LabelStore
    from hkutools.formats.lists.script import gather
    from hkutools.pipeline import score as stage

    if not recognised and not script:
        raise click.UsageError("expected a label list and then the recognised labels, or -S")
    if not interval and not compare:
        _refuse_if_given(("group_mask", "level", "resamples", "seed"), "needs --interval or --compare")
    if json:
        _refuse_if_given(
            ("nist_layout", "sentence_name", "word_name"), "changes the text layout, so it cannot go with --json"
        )
    config = options.load_config(configs)
    labels = stage.read_label_list(label_list)
    files = [source.path for source in gather(recognised, script)]
    reading = _reading(config, label_format, "REFLEVEL")
    test_reading = _reading(config, test_format or label_format, "TESTLEVEL")
    references = LabelStore(mlfs, label_dir, label_ext, reading)
    nist = config.flag("NISTSCORE", False)
    matching = Matching(
        equivalences=equate,
        null_class=null_class,
        strip_contexts=strip_contexts or config.flag("STRIPCONTEXT", False),
        ignore_case=ignore_case or config.flag("IGNORECASE", False),
        nist_costs=nist_costs or nist,
        best_of=best_of,
    )
    speaker_mask = config.text("SPEAKERMASK", None) if speaker_mask is None else speaker_mask
    resampling = stage.Resampling(group_mask, level, resamples, seed)

    results = stage.score(references, stage.read_recognised(files, references, test_reading, max_files), matching)
    bounds = stage.interval(results, resampling) if interval else None
    comparison = None
    if compare:
        others = stage.score(
            references, stage.read_recognised([compare], references, test_reading, max_files), matching
        )
        comparison = stage.compare(results, others, resampling)

    if json:
        click.echo(to_json(results, speaker_mask, alignments, bounds, comparison))
        return
    layout = ResultsLayout(
        reference=mlfs[-1] if mlfs else label_dir or "",
        files=files,
        sentence_name=sentence_name if _is_given("sentence_name") else config.text("PHRASELABEL", sentence_name),
        word_name=word_name if _is_given("word_name") else config.text("PHONELABEL", word_name),
        per_file=per_file,
        alignments=alignments,
        nist=nist_layout or nist,
        speaker_mask=speaker_mask,
        labels=labels if confusions else None,
        limit=max_files,
        heading_letters=config.integer("MAXWORDLEN", 5),
    )
    click.echo("\n".join(layout.lines(results)))
    if bounds:
        click.echo(describe_interval(bounds))
    if comparison and compare:
        click.echo(describe_comparison(comparison, compare))


def _is_given(parameter: str) -> bool:
    return click.get_current_context().get_parameter_source(parameter) is click.core.ParameterSource.COMMANDLINE


def _refuse_if_given(parameters: tuple[str, ...], reason: str) -> None:
    for parameter in filter(_is_given, parameters):
        raise click.UsageError(f"--{parameter.replace('_', '-')} {reason}")


def _reading(config: Config, label_format: str | None, level_key: str) -> LabelReading:
    from hkutools.formats.labels.dialects import LabelReading

    reading = LabelReading.from_config(config, label_format)
    # Unlike TRANSLEV, these keys count the levels from 0.
    level = config.integer(level_key, 0)
    return replace(reading, level=level + 1) if level > 0 else reading
