"""dict-edit: HDMan's counterpart."""

from typing import Any

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.cli.edit_options import list_commands


@command(
    "dict-edit",
    "dict-edit -m -w words -n phones -l log dict lexicon names\ndict-edit -g triphones.ded -b sp dict-tri dict",
)
@click.argument("new_dictionary")
@click.argument("sources", nargs=-1)
@click.option("-a", "--comment-marks", default="#", show_default=True, metavar="CHARS", help="These start comments.")
@click.option("-b", "--boundary", default="#", show_default=True, metavar="PHONE", help="The word boundary symbol.")
@click.option("-e", "--script-dir", metavar="DIR", help="Folder of all the edit scripts.")
@click.option("-g", "--global-script", metavar="FILE", help="The script for the result.  [default: global.ded]")
@click.option(
    "-h",
    "--header",
    "headers",
    type=(click.IntRange(min=0), options.COUNT),
    multiple=True,
    metavar="LINES N",
    help="Skip so many lines of the Nth source.",
)
@click.option("-i", "--outputs", is_flag=True, help="Write the output symbols.")
@click.option("-j", "--probabilities", is_flag=True, help="Write the probabilities.")
@click.option("-l", "--log", metavar="FILE", help="Write the missing words, and counts of words and phones.")
@click.option("-m", "--merge", is_flag=True, help="Take a word from every source that has it, not just the first.")
@click.option("-n", "--out-phones", metavar="FILE", help="List the phones that the result uses.")
@click.option("-o", "--no-dictionary", is_flag=True, help="Do not write NEW_DICTIONARY.")
@click.option("-p", "--known-phones", metavar="FILE", help="The log counts these phones apart from the others.")
@click.option("-t", "--tag-sources", is_flag=True, help="End each line with the name of its source.")
@click.option("-w", "--word-list", metavar="FILE", help="Take only these words.")
@list_commands("hkutools.formats.lexicon.edit_script")
@click.option(
    "--cmu/--no-cmu",
    default=None,
    help="Read WORD(2) as WORD, and ;;; and # as comments.  [default: if a source looks like CMUdict]",
)
@options.config
@options.script
def main(new_dictionary: str, sources: tuple[str, ...], **given: Any) -> None:
    """Merge and edit dictionaries, as HDMan does.

    Each of SOURCES goes through the script SOURCE.ded, if there is one, and the result through global.ded.
    """
    from hkutools.formats.lists.script import gather
    from hkutools.pipeline import edit_dictionary as stage
    from hkutools.training.editing.dictionaries.layout import Columns

    if not sources and not given["script"]:
        raise click.UsageError("expected the new dictionary and then at least one source")
    config = options.load_config(given["configs"])
    paths = [source.path for source in gather(sources, given["script"])]
    editing = stage.Editing(
        script=given["global_script"],
        script_dir=given["script_dir"],
        word_list=given["word_list"],
        all_sources=given["merge"],
        boundary=given["boundary"],
        comment_marks=given["comment_marks"],
        header_lines={number: lines for lines, number in given["headers"]},
        cmu=given["cmu"],
    )
    outputs = stage.Outputs(
        dictionary=new_dictionary,
        write_dictionary=not given["no_dictionary"],
        phone_list=given["out_phones"],
        log=given["log"],
        known_phones=given["known_phones"],
    )
    columns = Columns(
        outputs=given["outputs"],
        probabilities=given["probabilities"],
        sources=given["tag_sources"],
        octal=not config.flag("NONUMESCAPES", False),
    )
    edited = stage.edit_dictionary(paths, editing)
    stage.save(edited, outputs, columns)

    if click.get_current_context().meta["hku.trace"] & 1:
        click.echo(f"Output dictionary {new_dictionary} opened ")
        for path in paths:
            click.echo(f"Source dictionary {path} opened ")
        created = f"Dictionary {new_dictionary} created - " if outputs.write_dictionary else ""
        click.echo(f"{created}{edited.merged.required} words processed, {len(edited.merged.logged_missing)} missing")
