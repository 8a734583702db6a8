"""Options that are shared by the commands which run models over speech."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options
from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.errors import did_you_mean, log
from hkutools.pipeline.inputs import CACHE_MEGABYTES
from hkutools.pipeline.inputs import Inputs as Inputs
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.formats.lexicon.dictionary import Dictionary

Function = Callable[..., Any]


class _BeamType(click.ParamType):
    name = "beam"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Beam:
        numbers = [options.NON_NEGATIVE.convert(part, param, ctx) for part in value.split(SEPARATOR)]
        if len(numbers) == 2:
            self.fail("give a width alone, or a width, a step and a limit", param, ctx)
        return Beam(*numbers)


def together(*decorators: Callable[[Function], Function]) -> Callable[[Function], Function]:
    """Combine several option decorators into one."""

    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


beam = click.option(
    "-t",
    "--beam",
    cls=RunOption,
    extra=2,
    type=_BeamType(),
    default="0",
    metavar="F [I L]",
    help="Pruning beam; where no path survives, retry with it widened by I, up to L.  [default: no beam]",
)
pruning = together(
    beam,
    click.option("-v", "--word-beam", type=options.NON_NEGATIVE, default=0.0, help="Word-end pruning beam."),
    click.option(
        "-u",
        "--max-models",
        type=click.IntRange(0, 10**9),
        default=0,
        help="Histogram pruning: the most active models.",
    ),
)
cache = click.option(
    "--cache",
    type=options.NON_NEGATIVE,
    default=CACHE_MEGABYTES,
    show_default=True,
    metavar="MB",
    help="Memory for caching features between passes.",
)
model_files = together(
    options.mmf,
    options.model_dir,
    click.option("-x", "--model-ext", metavar="EXT", help="Extension of the files that hold one model each."),
)
label_files = together(options.mlf, options.label_dir, options.label_ext, options.label_format)
search_weights = together(
    click.option(
        "-p",
        "--penalty",
        type=options.REAL,
        default=0.0,
        help="Word insertion penalty: a log probability added for each word.",
    ),
    click.option(
        "-s", "--grammar-scale", type=options.REAL, default=1.0, show_default=True, help="Language model scale factor."
    ),
    click.option(
        "-r",
        "--pronunciation-scale",
        type=options.REAL,
        default=1.0,
        show_default=True,
        help="Scale factor of the pronunciation log probabilities.",
    ),
)
floors = together(
    click.option(
        "-v",
        "--min-variance",
        type=options.NON_NEGATIVE,
        default=0.0,
        help="Variance floor, for models that have no varFloor1 macro.",
    ),
    click.option(
        "-w",
        "--weight-floor",
        type=options.NON_NEGATIVE,
        default=0.0,
        help="Floor of the mixture weights, in units of 1e-5.",
    ),
)


def mapping_option(text: str = "Compensate the features with this mapping.", required: bool = False) -> Function:
    """The options --mapping, with `text` as its help, and --labelling."""
    # --labelling belongs to the mapping, so it holds in every mode of a command that has one.
    return together(
        click.option("--mapping", "mapping_file", required=required, metavar="FILE", help=text),
        click.option(
            "--labelling",
            type=click.Choice(["fast", "exact"]),
            help="To find an utterance's class, prune unlikely classes or score them all.  [default: fast]",
        ),
    )


def _update_flags(ctx: click.Context, param: click.Parameter, value: str) -> str:
    if other := set(value) - set("tmvw"):
        hint = "; for transforms use mllr-adapt" if "a" in other else ""
        raise click.BadParameter(f"{''.join(sorted(other))} is not supported: choose from t, m, v and w{hint}")
    return value


def update_option(text: str = "What to update") -> Function:
    """The option -u, which chooses the parameters to update. Its help starts with `text`."""
    return click.option(
        "-u",
        "--update",
        default="tmvw",
        show_default=True,
        callback=_update_flags,
        metavar="FLAGS",
        help=f"{text}: transitions, means, variances, weights.",
    )


def given(name: str) -> bool:
    """Whether the user set this parameter of the running command."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def labels_given() -> bool:
    """Whether the user set -I, -L or -X."""
    return any(map(given, ("mlfs", "label_dir", "label_ext")))


def check_ignored(words: Sequence[str], dictionary: Dictionary) -> None:
    """Warn of the user's --ignore words that can never occur."""
    for word in words if given("ignore") else ():
        if word not in dictionary.words:
            hint = did_you_mean(word, dictionary.words)
            log.warning("--ignore %s has no effect, as it is not in %s%s", word, dictionary.path, hint)


def refuse_with(mode: str, allowed: Sequence[str]) -> None:
    """Stop if the user set a parameter that has no meaning in this mode."""
    context = click.get_current_context()
    for param in context.command.params:
        name = str(param.name)
        if name not in allowed and given(name) and context.params.get(name) not in (None, ()):
            shown = param.opts[0] if isinstance(param, click.Option) else param.human_readable_name
            raise click.UsageError(f"{shown} has no meaning with {mode}")


def with_inputs(function: Function) -> Function:
    """Add -C, -S, -F, --jobs and --scheduler, and pass `function` an `Inputs` of all the shared options.

    This must be the decorator nearest to the function.
    """

    @together(options.config, options.script, options.source_format, options.jobs, options.scheduler)
    @wraps(function)
    def collect(**values: Any) -> Any:
        context = click.get_current_context()
        shared = {name: values.pop(name) for name in Inputs.__dataclass_fields__ if name in values}
        with Inputs(command=context.command.name, **shared) as inputs:
            if inputs.labelling and inputs.mapping_file is None:
                raise click.UsageError("--labelling needs --mapping")
            if context.meta.get("hku.print_config"):
                click.echo(inputs.config.describe())
            return function(inputs, **values)

    return collect
