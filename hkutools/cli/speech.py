"""What the commands that run models over speech share: their options, and the loading of their inputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options
from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.errors import HkuError, did_you_mean, log
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.corpus.parallel import Workers
    from hkutools.corpus.stream import Corpus, Expectation
    from hkutools.formats.config import Config
    from hkutools.formats.dictionary import Dictionary
    from hkutools.formats.labels import LabelStore
    from hkutools.formats.script import Source
    from hkutools.mapping.model import Mapping
    from hkutools.model.hmmset import HmmSet

Function = Callable[..., Any]


class _BeamType(click.ParamType):
    name = "beam"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Beam:
        numbers = [options.NON_NEGATIVE.convert(part, param, ctx) for part in value.split(SEPARATOR)]
        if len(numbers) == 2:
            self.fail("give a width alone, or a width, a step and a limit", param, ctx)
        return Beam(*numbers)


def together(*decorators: Callable[[Function], Function]) -> Callable[[Function], Function]:
    """Several options as one decorator."""

    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


beam = click.option(
    "-t", "--beam", cls=RunOption, extra=2, type=_BeamType(), default="0", metavar="F [I L]",
    help="Beam width; where no path survives, widen it by I up to L.  [default: no beam]",
)  # fmt: skip
cache = click.option(
    "--cache", type=options.NON_NEGATIVE, default=400, show_default=True, metavar="MB",
    help="Memory for keeping features between passes.",
)  # fmt: skip
model_files = together(
    options.mmf,
    options.model_dir,
    click.option("-x", "--model-ext", metavar="EXT", help="Extension of the files that hold one model each."),
)
label_files = together(options.mlf, options.label_dir, options.label_ext)
search_weights = together(
    click.option("-p", "--penalty", type=options.REAL, default=0.0, help="Log probability added for each word."),
    click.option("-s", "--grammar-scale", type=options.REAL, default=1.0, show_default=True, help="Scale of the LM."),
    click.option(
        "-r", "--pronunciation-scale", type=options.REAL, default=1.0, show_default=True,
        help="Scale of the dictionary's log probabilities.",
    ),
)  # fmt: skip
floors = together(
    click.option("-v", "--min-variance", type=options.NON_NEGATIVE, default=0.0,
                 help="Variance floor for a set that has no varFloor1."),
    click.option("-w", "--weight-floor", type=options.NON_NEGATIVE, default=0.0,
                 help="Floor of the mixture weights, in units of 1e-5."),
)  # fmt: skip
OTHER_FORMATS = {"-F": "the data format as an option; set SOURCEFORMAT", "-G": "other label formats"}


@dataclass
class Inputs:
    """The shared options' values. A command has the options that it asks for, and the rest keep these defaults."""

    files: Sequence[str] = ()
    configs: Sequence[str] = ()
    script: str | None = None
    jobs: int | None = None
    scheduler: str | None = None
    cache: float = 0.0
    mmfs: Sequence[str] = ()
    model_dir: str | None = None
    model_ext: str | None = None
    model_list: str | None = None
    mlfs: Sequence[str] = ()
    label_dir: str | None = None
    label_ext: str = "lab"
    mapping_file: str | None = None

    @cached_property
    def config(self) -> Config:
        return options.load_config(self.configs)

    @cached_property
    def sources(self) -> list[Source]:
        from hkutools.formats.script import gather

        return gather(self.files, self.script)

    def pairs(self) -> tuple[list[Source], list[Source]]:
        """The inputs taken two at a time: all the firsts, and all the seconds."""
        from hkutools.formats.script import parse_source, read_pairs

        if len(self.files) % 2 or not (self.files or self.script):
            raise click.UsageError("expected pairs of files, on the command line or in -S")
        named = [parse_source(name) for name in self.files]
        named += [source for pair in (read_pairs(self.script) if self.script else []) for source in pair]
        if not named:
            raise HkuError("the script lists no files", self.script)
        return named[::2], named[1::2]

    @cached_property
    def hmms(self) -> HmmSet:
        from hkutools.corpus.stream import within_reach
        from hkutools.formats.mmf import load_models

        return within_reach(load_models(self.mmfs, self.model_list, self.model_dir, self.model_ext))

    @cached_property
    def labels(self) -> LabelStore:
        from hkutools.formats.labels import LabelStore

        return LabelStore(self.mlfs, self.label_dir, self.label_ext)

    @cached_property
    def workers(self) -> Workers:
        from hkutools.corpus.parallel import OWN_STREAMS

        if self.scheduler and (streams := [name for name in self.files if name.startswith(OWN_STREAMS)]):
            raise click.UsageError(f"a cluster's workers cannot reach {streams[0]}; name a file, or drop --scheduler")
        return options.make_workers(self.jobs, self.scheduler)

    @cached_property
    def mapping(self) -> Mapping | None:
        from hkutools.mapping.file import read_mapping

        labelling = click.get_current_context().meta.get("hku.labelling")
        if self.mapping_file is None:
            if labelling:
                raise click.UsageError("--labelling needs --mapping")
            return None
        mapping = replace(read_mapping(self.mapping_file), exact_labels=labelling == "exact")
        if self.model_list is not None:
            mapping.check_models(self.hmms)
        return mapping

    @property
    def expectation(self) -> Expectation | None:
        from hkutools.corpus.stream import Expectation

        if self.model_list is not None:
            return Expectation(self.hmms.kind, self.hmms.size, self.hmms.source)
        return self.mapping.expectation if self.mapping else None

    def corpus(self, sources: Sequence[Source] | None = None, mapped: bool = True, **more: Any) -> Corpus:
        """The inputs as features of the models' kind; with `mapped`, through the mapping if there is one."""
        from hkutools.corpus.stream import Corpus
        from hkutools.frontend.reader import FeatureReader

        settings: dict[str, Any] = {
            "reader": FeatureReader(self.config),
            "workers": self.workers,
            "expected": self.expectation,
            "transform": self.mapping.apply if mapped and self.mapping else None,
            "cache_megabytes": self.cache,
        }
        return Corpus(self.sources if sources is None else sources, **(settings | more))

    def check_floor(self, min_variance: float) -> None:
        if min_variance and self.hmms.variance_floor is not None:
            log.warning("-v has no effect, as %s has the floor varFloor1", self.hmms.source)

    def binary(self, asked: bool) -> bool:
        return asked or self.config.flag("SAVEBINARY", False)


def mapping_option(text: str = "Compensate the features with this mapping.", required: bool = False) -> Function:
    # --labelling belongs to the mapping, so it holds in every mode of a command that has one.
    return together(
        click.option("--mapping", "mapping_file", required=required, metavar="FILE", help=text),
        click.option(
            "--labelling", type=click.Choice(["fast", "exact"]), expose_value=False,
            callback=lambda context, _, value: context.meta.update({"hku.labelling": value}),
            help="To find an utterance's class, drop those that fall behind, or score them all.  [default: fast]",
        ),
    )  # fmt: skip


def _update_flags(ctx: click.Context, param: click.Parameter, value: str) -> str:
    if other := set(value) - set("tmvw"):
        hint = "; for transforms use mllr-adapt" if "a" in other else ""
        raise click.BadParameter(f"{''.join(sorted(other))} is not supported: choose from t, m, v and w{hint}")
    return value


def update_option(text: str = "What to update") -> Function:
    return click.option(
        "-u", "--update", default="tmvw", show_default=True, callback=_update_flags, metavar="FLAGS",
        help=f"{text}: transitions, means, variances, weights.",
    )  # fmt: skip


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
    """Add -C, -S, --jobs and --scheduler, and hand `function` the shared options as its first argument. Goes last."""

    @together(options.config, options.script, options.jobs, options.scheduler)
    @wraps(function)
    def collect(**values: Any) -> Any:
        shared = {name: values.pop(name) for name in Inputs.__dataclass_fields__ if name in values}
        return function(Inputs(**shared), **values)

    return collect
