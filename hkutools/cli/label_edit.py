"""label-edit: HLEd's counterpart."""

from __future__ import annotations

import click

from hkutools.cli import options
from hkutools.cli.base import command


def _list_commands(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from hkutools.formats.label_script import command_summary

        click.echo(command_summary())
        ctx.exit()


@command(
    "label-edit",
    "label-edit -l '*' -d dict -i phones.mlf phones.led words.mlf",
    refused={"-G": "reading other label formats", "-P": "writing other label formats"},
)
@click.argument("edit_script")
@click.argument("label_files", nargs=-1)
@click.option("-b", "--no-times", is_flag=True, help="Leave times out of the output.")
@click.option("-d", "--dictionary", metavar="FILE", help="EX expands each word to its first pronunciation here.")
@click.option(
    "-g", "--min-gap", type=options.NON_NEGATIVE, default=50000, show_default=True, help="FG fills gaps over this."
)
@click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF instead of separate label files.")
@click.option("-l", "--out-label-dir", metavar="DIR", help="Folder of the output labels; '*' in an MLF matches any.")
@click.option("-m", "--strip-contexts", is_flag=True, help="Read a-b+c as b.")
@click.option("-n", "--out-list", metavar="FILE", help="List the labels that the output uses.")
@click.option(
    "-Q",
    "--list-commands",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_commands,
    help="List the edit commands and exit.",
)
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
    configs: tuple[str, ...],
    mlfs: tuple[str, ...],
    script: str | None,
    label_ext: str,
) -> None:
    """Edit transcripts with a script, as HLEd does.

    LABEL_FILES are label files or MLFs. Without -i or -l, each result is written beside its input.
    """
    from hkutools.editing.labels import LabelEditor, named_for_output
    from hkutools.formats.dictionary import read_dictionary
    from hkutools.formats.label_script import read_label_script
    from hkutools.formats.labels import LabelStore, write_transcripts
    from hkutools.formats.script import gather
    from hkutools.formats.text import quote_name, write_text

    options.load_config(configs)
    words = read_dictionary(dictionary) if dictionary else None
    editor = LabelEditor(read_label_script(edit_script), words, min_gap, strip_contexts, keep_times=not no_times)
    files = [source.path for source in gather(label_files, script)]
    edited = editor.edit_all(named_for_output(LabelStore(mlfs), files, out_label_dir, label_ext, out_mlf is None))
    # Separate files may replace their inputs, so none is written until all are edited.
    write_transcripts(edited if out_mlf else list(edited), out_mlf)
    if out_list:
        write_text(out_list, "".join(quote_name(name) + "\n" for name in editor.written))
    if editor.found:
        click.echo("Find Totals:")
        for edit, count in reversed(editor.found.items()):
            click.echo("{:5d}  {}-{}+{}".format(count, *edit.arguments))
