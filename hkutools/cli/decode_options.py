"""The search and output options that decode shares with lm-decode or pack."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from hkutools.cli import speech
from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.cli.option_groups import option_group
from hkutools.errors import log
from hkutools.search.beam import Beam
from hkutools.search.options import SearchOptions

if TYPE_CHECKING:
    from hkutools.formats.config.reader import Config
    from hkutools.formats.labels.dialects import LabelWriting

_OUTPUT_FLAGS = "NSCTWMX"


class NBest(NamedTuple):
    """The two numbers of -n I [N]."""

    tokens: int  # HTK's tokens in each state; for us, the words that may precede each word of a lattice
    strings: int


def _parse_nbest(ctx: click.Context, param: click.Parameter, value: str) -> NBest:
    numbers = [max(1, click.IntRange(0, 10000)(part, param, ctx)) for part in value.split(SEPARATOR)]
    return NBest(numbers[0], numbers[1] if len(numbers) == 2 else 1)


def nbest(text: str) -> Callable[..., Any]:
    """The option -n I [N], with `text` as its help. Its value is an `NBest`."""
    return click.option(
        "-n", "--nbest", cls=RunOption, extra=1, default="1", callback=_parse_nbest, metavar="I [N]", help=text
    )


def _search_options(
    penalty: float, grammar_scale: float, pronunciation_scale: float, beam: Beam, word_beam: float, max_models: int
) -> SearchOptions:
    return SearchOptions(grammar_scale, penalty, pronunciation_scale, beam, word_beam, max_models)


# The command gets `search_options: SearchOptions`.
search = option_group("search_options", _search_options, speech.search_weights, speech.pruning)
label_files = speech.together(
    click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF in place of a label file for each input."),
    click.option(
        "-l", "--out-dir", metavar="DIR", help="Folder of the labels and lattices; '*' makes patterns in an MLF."
    ),
    click.option("-y", "--out-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the labels."),
    click.option("-P", "--out-format", metavar="FORMAT", help="Format of the labels: HTK, TIMIT or ESPS."),
)


def output_flags(value: str) -> str:
    """The letters of -o that have a meaning. HTK ignores the others; we warn of them."""
    if other := "".join(sorted(set(value) - set(_OUTPUT_FLAGS))):
        log.warning("%s has no effect in -o, whose letters are %s", other, _OUTPUT_FLAGS)
    return "".join(flag for flag in value if flag in _OUTPUT_FLAGS)


def label_writing(config: Config, name: str | None, mlf: str | None, flags: str, strings: int) -> LabelWriting:
    """The label format that -P `name` or the configuration asks for, checked against -i, -o and -n."""
    from hkutools.formats.labels.dialects import LabelWriting

    writing = LabelWriting.from_config(config, name)
    if writing.format != "HTK" and (mlf or "T" in flags or strings > 1):
        raise click.UsageError(f"{writing.format} labels are one timed string in a file; leave out -i, -o T and -n")
    return writing
