"""The values of options that decode and lm-decode share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.errors import log

if TYPE_CHECKING:
    from hkutools.pipeline.decode_output import Output
    from hkutools.pipeline.inputs import Inputs

_OUTPUT_FLAGS = "NSCTWMX"


def _tokens_and_strings(ctx: click.Context, param: click.Parameter, value: str) -> tuple[int, int]:
    """The two numbers of -n I [N]."""
    numbers = [max(1, click.IntRange(0, 10000)(part, param, ctx)) for part in value.split(SEPARATOR)]
    return numbers[0], numbers[1] if len(numbers) == 2 else 1


def nbest(text: str) -> Callable[..., Any]:
    """The option -n I [N], with `text` as its help. Its value is the pair of numbers."""
    return click.option(
        "-n", "--nbest", cls=RunOption, extra=1, default="1", callback=_tokens_and_strings, metavar="I [N]", help=text
    )


def output_flags(value: str) -> str:
    """The letters of -o that mean something. HTK passes over the others."""
    if other := "".join(sorted(set(value) - set(_OUTPUT_FLAGS))):
        log.warning("%s has no effect in -o, whose letters are %s", other, _OUTPUT_FLAGS)
    return "".join(flag for flag in value if flag in _OUTPUT_FLAGS)


def output_settings(inputs: Inputs, values: dict[str, Any]) -> Output:
    """What the options ask to have written."""
    from hkutools.formats.labels.dialects import LabelWriting
    from hkutools.formats.slf.writer import check_fields
    from hkutools.pipeline.decode_output import Output
    from hkutools.search.segments import Detail

    check_fields(values["lattice_fields"])
    flags = output_flags(values["output"])
    writing = LabelWriting.from_config(inputs.config, values["out_format"])
    if writing.format != "HTK" and (values["out_mlf"] or "T" in flags or values["nbest"][1] > 1):
        raise click.UsageError(f"{writing.format} labels are one timed string in a file; leave out -i, -o T and -n")
    return Output(
        detail=Detail(values["models"], values["states"], flags, values["pronunciation_scale"], writing),
        mlf=values["out_mlf"],
        folder=values["out_dir"],
        extension=values["out_ext"],
        lattice_extension=values["lattice_ext"],
        lattice_fields=values["lattice_fields"],
    )
