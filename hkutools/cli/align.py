"""hku align: forced alignment, which finds the times of a text's words and phones in a recording."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.errors import HkuError, located, log
from hkutools.runtime.overwrite_guard import register_inputs

if TYPE_CHECKING:
    from hkutools.formats.labels.aligned_text import AlignedText

_EXTENSIONS = {"textgrid": ".TextGrid", "ctm": ".ctm", "json": ".json"}
_MOST_LISTED = 30  # words in a message
_MOST_QUOTED = 12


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
@click.option(
    "-o", "--output", metavar="FILE", help="Output file, or output folder if AUDIO is a folder.  [default: stdout]"
)
@click.option(
    "--format",
    "form",
    type=click.Choice(list(_EXTENSIONS), case_sensitive=False),
    help="Output format.  [default: by the extension of -o, or else textgrid]",
)
@click.option("--phones", is_flag=True, help="In CTM, list the phones in place of the words.")
@click.option("--lexicon", metavar="FILE", help="Pronunciations that override the recogniser's dictionary.")
@click.option(
    "--voice",
    metavar="NAME",
    help="eSpeak NG's voice for G2P of out-of-vocabulary words, such as de.  [default: the best fit]",
)
@click.option(
    "--encoding", metavar="NAME", callback=_encoding, help="Encoding of text files that are not UTF-8, such as gbk."
)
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
    """Find when each word and phone of a text is said in a recording (forced alignment).

    AUDIO is a recording of any length, and TEXT is what is said in it, as people type it. Or AUDIO is a folder, in
    which each recording has a .txt, .lab, .srt or .vtt file of its name, beside it or in the folder TEXT.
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
    register_inputs(filter(None, (audio, text)))

    from hkutools.formats.text import write_text
    from hkutools.pipeline.align import align_pairs
    from hkutools.recogniser.align.aligner import Aligner
    from hkutools.recogniser.align.pairs import Pair, find_pairs
    from hkutools.recogniser.bundle.contents import open_bundle

    if many:
        pairs, errors = find_pairs(audio, text or audio)
    elif text is None:
        raise HkuError("no such file or folder; check the path and the working directory", audio)
    else:
        pairs, errors = [Pair(os.path.splitext(os.path.basename(audio))[0], audio, text)], []
    aligner = Aligner(open_bundle(recogniser), lexicon, voice, encoding=encoding, trust_text=trust_text)
    for pair, aligned in align_pairs(aligner, pairs, encoding, jobs):
        if isinstance(aligned, HkuError):
            errors.append(aligned)
            continue
        _report(pair.text, aligned, aligner.vocabulary.g2p_failure)
        content = aligned.formatted(form, pair.name, phones)
        if output is None:
            click.echo(content, nl=False)
        elif many or os.path.isdir(output) or output.endswith(os.sep):
            write_text(os.path.join(output, pair.name + _EXTENSIONS[form]), content)
        else:
            write_text(output, content)
    if errors:
        raise HkuError("\n".join(dict.fromkeys(map(str, errors))))


def _report(path: str, aligned: AlignedText, g2p_failure: str | None) -> None:
    """Log the OOV words of the text in the file `path`, and each stretch that fits its recording badly."""
    from hkutools.language.normalisation.segmentation import has_unspaced_script
    from hkutools.recogniser.align.doubts import MISMATCH, UNSPOKEN, UNTRANSCRIBED

    causes = {
        UNTRANSCRIBED: "there is sound for which the text has no words",
        UNSPOKEN: "these words were not found, and have no times",
        MISMATCH: "the sound fits these words badly",
    }
    if aligned.guessed:
        guesses = _listed([f"{word} ({phones})" for word, phones in aligned.guessed.items()])
        log.info("%s", located(f"pronunciations were guessed by G2P, and --lexicon can correct them: {guesses}", path))
    if aligned.unknown:
        remedy = "give their phones with --lexicon" + (f" ({g2p_failure})" if g2p_failure else "")
        if any(map(has_unspaced_script, aligned.unknown)):
            remedy += "; text without spaces is split only into words that a lexicon has"
        log.warning("%s", located(f"aligned as <unk>: {_listed(aligned.unknown)}; {remedy}", path))
    for doubt in aligned.doubts:
        words = doubt.text.split()
        if len(words) > _MOST_QUOTED:
            words[_MOST_QUOTED // 2 : -_MOST_QUOTED // 2] = ["..."]
        quoted = f": {' '.join(words)}" if words else ""
        problem = f"from {doubt.start:.2f} to {doubt.end:.2f} s, {causes[doubt.cause]}{quoted}"
        log.warning("%s", located(problem, path, doubt.line))


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more, which JSON lists" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
