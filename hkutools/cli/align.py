"""hku align: the times of a text's words and phones in a recording."""

import os

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.errors import HkuError

_EXTENSIONS = {"textgrid": ".TextGrid", "ctm": ".ctm", "json": ".json"}


def _encoding(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    try:
        "a".encode(value if value is not None else "utf-8")
    except LookupError, ValueError:
        raise click.BadParameter(f"{value!r} is no known encoding; give one such as cp1251 or gbk") from None
    return value


@command(
    "align",
    "hku align WORK/recogniser talk.wav talk.txt -o talk.TextGrid\nhku align WORK/recogniser corpus/ -o aligned/",
)
@click.argument("recogniser")
@click.argument("audio")
@click.argument("text", required=False)
@click.option("-o", "--output", metavar="FILE", help="The file to write, or for a folder a folder.  [default: stdout]")
@click.option(
    "--format",
    "form",
    type=click.Choice(list(_EXTENSIONS), case_sensitive=False),
    help="[default: by the extension of -o, or else textgrid]",
)
@click.option("--phones", is_flag=True, help="In CTM, list the phones in place of the words.")
@click.option("--lexicon", metavar="FILE", help="Pronunciations that win over the recogniser's own.")
@click.option("--voice", metavar="NAME", help="The language of guessed pronunciations, as de.  [default: the best fit]")
@click.option("--encoding", metavar="NAME", callback=_encoding, help="That of texts that are not Unicode, as gbk.")
@click.option("--trust-text", is_flag=True, help="Give every word a time, however badly it fits.")
@options.jobs
def main(
    recogniser: str,
    audio: str,
    text: str | None,
    output: str | None,
    form: str | None,
    phones: bool,
    lexicon: str | None,
    voice: str | None,
    encoding: str | None,
    trust_text: bool,
    jobs: int | None,
) -> None:
    """Find when each word and phone of a text is said in a recording.

    AUDIO is a recording of any length, and TEXT is what is said in it, as people type it. Or AUDIO is a folder, in
    which each recording has a .txt or .lab file of its name, either beside it or in the folder TEXT.
    """
    many = os.path.isdir(audio)
    if many and output is None:
        raise click.UsageError("for a folder, name a folder for the results with -o")
    if not many and text is None and os.path.exists(audio):
        raise click.UsageError("give the recording's TEXT after it")
    if text is not None and os.path.exists(audio) and many != os.path.isdir(text):
        raise click.UsageError("AUDIO and TEXT must be two files or two folders")
    by_extension = {extension.lower(): name for name, extension in _EXTENSIONS.items()}
    form = form or by_extension.get(os.path.splitext(output or "")[1].lower(), "textgrid")
    if phones and form != "ctm":
        raise click.UsageError("--phones is for --format ctm; the other formats always have the phones")

    from hkutools.formats.text import write_text
    from hkutools.pipeline import align as stage
    from hkutools.recogniser.align.aligner import Aligner
    from hkutools.recogniser.bundle.contents import open_bundle

    if many:
        pairs, errors = stage.find_pairs(audio, text or audio)
    elif text is None:
        raise HkuError("no such file or folder; check the path and the working directory", audio)
    else:
        pairs, errors = [stage.Pair(os.path.splitext(os.path.basename(audio))[0], audio, text)], []
    aligner = Aligner(open_bundle(recogniser), lexicon, voice, encoding=encoding, trust_text=trust_text)
    for pair, aligned in stage.align_pairs(aligner, pairs, encoding, jobs):
        if isinstance(aligned, HkuError):
            errors.append(aligned)
            continue
        stage.report(pair, aligned, aligner.vocabulary.obstacle)
        content = aligned.formatted(form, pair.name, phones)
        if output is None:
            click.echo(content, nl=False)
        elif many or os.path.isdir(output) or output.endswith(os.sep):
            write_text(os.path.join(output, pair.name + _EXTENSIONS[form]), content)
        else:
            write_text(output, content)
    if errors:
        raise HkuError("\n".join(dict.fromkeys(map(str, errors))))
