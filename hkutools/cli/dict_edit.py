"""dict-edit: HDMan's counterpart."""

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command
from hkutools.cli.edit_options import list_commands


@command(
    "dict-edit",
    "dict-edit -m -w words -n phones -l log dict lexicon names\ndict-edit -g triphones.ded -b sp dict-tri dict",
)
@click.argument("new_dictionary")
@click.argument("sources", nargs=-1)
@click.option("-a", "--comment-marks", default="#", show_default=True, metavar="CHARS", help="Comment characters.")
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
    help="Skip LINES header lines of the Nth source.",
)
@click.option("-i", "--outputs", is_flag=True, help="Write the output symbols.")
@click.option("-j", "--probabilities", is_flag=True, help="Write the probabilities.")
@click.option(
    "-l", "--log", "log_file", metavar="FILE", help="Write the missing words, and counts of words and phones."
)
@click.option("-m", "--merge", is_flag=True, help="Take a word from every source that has it, not just the first.")
@click.option("-n", "--out-phones", metavar="FILE", help="List the phones that the result uses.")
@click.option("-o", "--no-dictionary", is_flag=True, help="Do not write NEW_DICTIONARY.")
@click.option("-p", "--known-phones", metavar="FILE", help="List of phones that the log counts apart from new ones.")
@click.option("-t", "--tag-sources", is_flag=True, help="End each line with the name of its source.")
@click.option("-w", "--word-list", metavar="FILE", help="Keep only the words of this list.")
@list_commands("hkutools.formats.lexicon.edit_script")
@click.option(
    "--cmu/--no-cmu",
    default=None,
    help="Read WORD(2) as WORD, and ;;; and # as comments.  [default: if a source looks like CMUdict]",
)
@options.config
@options.script
def main(
    new_dictionary: str,
    sources: tuple[str, ...],
    comment_marks: str,
    boundary: str,
    script_dir: str | None,
    global_script: str | None,
    headers: tuple[tuple[int, int], ...],
    outputs: bool,
    probabilities: bool,
    log_file: str | None,
    merge: bool,
    out_phones: str | None,
    no_dictionary: bool,
    known_phones: str | None,
    tag_sources: bool,
    word_list: str | None,
    cmu: bool | None,
    configs: tuple[str, ...],
    script: str | None,
) -> None:
    """Merge and edit dictionaries, as HDMan does.

    Each of SOURCES goes through the script SOURCE.ded, if there is one, and the result through global.ded.
    """
    from hkutools.errors import log
    from hkutools.formats.lists.script import gather
    from hkutools.pipeline import edit_dictionary as stage
    from hkutools.training.editing.dictionaries.layout import Columns

    if not sources and not script:
        raise click.UsageError("expected the new dictionary and then at least one source")
    config = options.load_config(configs)
    paths = [source.path for source in gather(sources, script)]
    if beyond := [number for _, number in headers if number > len(paths)]:
        log.warning("-h has no effect for source %d, as there are only %d", beyond[0], len(paths))
    if not log_file:
        network_options.warn_if_given(["known_phones"], "without -l")
    merging = stage.MergeOptions(
        script=global_script,
        script_dir=script_dir,
        word_list=word_list,
        all_sources=merge,
        boundary=boundary,
        comment_marks=comment_marks,
        header_lines={number: lines for lines, number in headers},
        cmu=cmu,
        config=config,
    )
    files = stage.Outputs(
        dictionary=new_dictionary,
        write_dictionary=not no_dictionary,
        phone_list=out_phones,
        log=log_file,
        known_phones=known_phones,
    )
    columns = Columns(
        outputs=outputs,
        probabilities=probabilities,
        sources=tag_sources,
        octal=not config.flag("NONUMESCAPES", False),
    )
    edited = stage.edit_dictionary(paths, merging)
    stage.save(edited, files, columns)

    if click.get_current_context().meta["hku.trace"] & 1:
        click.echo(f"Output dictionary {new_dictionary} opened ")
        for path in paths:
            click.echo(f"Source dictionary {path} opened ")
        created = f"Dictionary {new_dictionary} created - " if files.write_dictionary else ""
        click.echo(f"{created}{edited.merged.required} words processed, {len(edited.merged.logged_missing)} missing")
