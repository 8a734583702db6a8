"""label-stats: HLStats' counterpart."""

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command

_LIMIT = click.IntRange(min=0)
_TRACE_BIGRAM = 4


@command("label-stats", "label-stats -b bigram -o wordlist words.mlf\nlabel-stats -d -c 3 hmmlist aligned.mlf")
@click.argument("label_list")
@click.argument("label_files", nargs=-1)
@click.option("-b", "--bigram", "out_bigram", metavar="FILE", help="Write a bigram, as a matrix unless -o is given.")
@click.option("-o", "--back-off", is_flag=True, help="Make the bigram a back-off one, in ARPA form.")
@click.option("-t", "--threshold", type=_LIMIT, default=0, metavar="N", help="With -o, the bigram count cutoff.")
@click.option(
    "-u",
    "--unigram-floor",
    type=options.NON_NEGATIVE,
    default=1.0,
    show_default=True,
    help="With -o, the floor of unigram counts.",
)
@click.option("-f", "--floor", type=options.NON_NEGATIVE, default=0.0, help="The floor of a matrix's probabilities.")
@network_options.sentence_marks()
@click.option("-c", "--logical", type=_LIMIT, metavar="N", help="Print the labels that occur up to N times.")
@click.option("-p", "--physical", type=_LIMIT, metavar="N", help="Print the physical models that occur up to N times.")
@click.option("-d", "--durations", is_flag=True, help="Print each label's mean, least and greatest duration in ms.")
@click.option("-l", "--out-list", metavar="FILE", help="List the labels that occur.")
@click.option("-h", "--hash-size", type=int, expose_value=False, metavar="N", help="Accepted for HLStats; no effect.")
@options.label_format
@options.config
@options.mlf
@options.script
def main(
    label_list: str,
    label_files: tuple[str, ...],
    out_bigram: str | None,
    back_off: bool,
    threshold: int,
    unigram_floor: float,
    floor: float,
    sentence_marks: tuple[str, str],
    logical: int | None,
    physical: int | None,
    durations: bool,
    out_list: str | None,
    label_format: str | None,
    configs: tuple[str, ...],
    mlfs: tuple[str, ...],
    script: str | None,
) -> None:
    """Count the labels in transcripts, and estimate a bigram, as HLStats does.

    LABEL_LIST is a word list or a model list. LABEL_FILES are label files or MLFs. -T 4 prints the bigram's entropy.
    """
    counted = logical is not None or physical is not None
    if not (out_bigram or durations or out_list or counted):
        raise click.UsageError("there is nothing to do; give -b, -c, -d, -l or -p")
    if not out_bigram:
        network_options.warn_if_given(["back_off", "threshold", "unigram_floor", "floor"], "without -b")
    elif back_off:
        network_options.warn_if_given(["floor"], "with -o")
    else:
        network_options.warn_if_given(["threshold", "unigram_floor"], "without -o")

    from hkutools.formats.labels.dialects import LabelReading
    from hkutools.formats.labels.runs import read_label_runs
    from hkutools.formats.labels.store import LabelStore
    from hkutools.formats.lists.model_list import read_model_list
    from hkutools.formats.lists.script import gather
    from hkutools.formats.lm.bigram import write_bigram
    from hkutools.language.bigrams import training_entropy
    from hkutools.language.label_tables import count_tables, duration_table
    from hkutools.pipeline import label_statistics as stage

    config = options.load_config(configs)
    label_list = config.input_path("HMMLISTFILTER", label_list)
    physical_of = {entry.logical: entry.physical for entry in read_model_list(label_list)}
    store = LabelStore(mlfs, reading=LabelReading.from_config(config, label_format))
    runs = read_label_runs([source.path for source in gather(label_files, script)], store)
    counts = stage.count_labels(physical_of, runs, sentence_marks, with_pairs=bool(out_bigram))
    if durations:
        click.echo("\n".join(duration_table(counts)))
    if out_bigram:
        smoothing = stage.Smoothing(back_off, threshold, config.number("DISCOUNT", 0.5), unigram_floor, floor)
        bigram = stage.estimate_bigram(counts, smoothing)
        write_bigram(out_bigram, bigram, config)
        if click.get_current_context().meta["hku.trace"] & _TRACE_BIGRAM:
            entropy = training_entropy(counts, bigram)
            click.echo(f"\n  BIGRAM: training data entropy {entropy:.3f} (perplexity {2**entropy:.2f})")
    if out_list:
        stage.save_used_labels(counts, out_list)
    if counted:
        click.echo("\n".join(count_tables(counts, physical_of, logical, physical)))
