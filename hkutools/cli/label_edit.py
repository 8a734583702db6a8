"""label-edit: HLEd's counterpart."""

from dataclasses import replace

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.cli.edit_options import list_commands


@command(
    "label-edit",
    "label-edit -l '*' -d dict -i phones.mlf phones.led words.mlf",
)
@click.argument("edit_script")
@click.argument("label_files", nargs=-1)
@click.option("-b", "--no-times", is_flag=True, help="Leave times out of the output.")
@click.option("-d", "--dictionary", metavar="FILE", help="The dictionary whose first pronunciations EX uses.")
@click.option(
    "-g",
    "--min-gap",
    type=options.NON_NEGATIVE,
    default=50000,
    show_default=True,
    help="FG fills longer gaps, in 100 ns.",
)
@click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF instead of separate label files.")
@click.option("-l", "--out-label-dir", metavar="DIR", help="Folder of the output labels; '*' in an MLF matches any.")
@click.option("-m", "--strip-contexts", is_flag=True, help="Read a-b+c as b.")
@click.option("-n", "--out-list", metavar="FILE", help="List the labels that the output uses.")
@list_commands("hkutools.formats.labels.edit_script")
@click.option("-G", "--label-format", metavar="FORMAT", help="Read HTK, TIMIT or ESPS labels.")
@click.option("-P", "--out-format", metavar="FORMAT", help="Write HTK, TIMIT or ESPS labels.")
@options.config
@options.mlf
@options.script
@options.label_ext
def main(
    edit_script: str,
    label_files: tuple[str, ...],
    no_times: bool,
    dictionary: str | None,
    min_gap: float,
    out_mlf: str | None,
    out_label_dir: str | None,
    strip_contexts: bool,
    out_list: str | None,
    label_format: str | None,
    out_format: str | None,
    configs: tuple[str, ...],
    mlfs: tuple[str, ...],
    script: str | None,
    label_ext: str,
) -> None:
    """Edit transcripts with a script, as HLEd does.

    LABEL_FILES are label files or MLFs. Without -i or -l, each result is written beside its input.
    """
    from hkutools.formats.labels.dialects import LabelReading, LabelWriting
    from hkutools.formats.labels.edit_script import read_label_script
    from hkutools.formats.labels.store import LabelStore
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.lists.script import gather
    from hkutools.pipeline import edit_labels as stage

    config = options.load_config(configs)
    reading = LabelReading.from_config(config, label_format)
    writing = LabelWriting.from_config(config, out_format)
    if strip_contexts:
        reading = replace(reading, strip_contexts=True)
    words = read_dictionary(config.input_path("HDICTFILTER", dictionary)) if dictionary else None
    edits = read_label_script(edit_script)
    destination = stage.Destination(out_mlf, out_label_dir, label_ext, out_list, writing)
    files = [source.path for source in gather(label_files, script)]
    transcripts = stage.read_transcripts(files, LabelStore(mlfs, reading=reading), destination)
    edited = stage.edit_labels(edits, transcripts, words, min_gap, keep_times=not no_times)
    stage.save(edited, destination)
    if edited.editor.find_counts:
        click.echo("Find Totals:")
        for edit, count in reversed(edited.editor.find_counts.items()):
            click.echo("{:5d}  {}-{}+{}".format(count, *edit.arguments))
