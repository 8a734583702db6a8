"""The base of every command: HTK's way of parsing arguments, diagnostics on stderr, and exit statuses."""

import contextlib
import io
import logging
import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping
from typing import Any

import click

from hkutools.cli.outputs import checked_outputs
from hkutools.errors import HkuError, UsageError, log
from hkutools.version import __version__

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
# Joins the values of a RunOption on their way through click. No argument can contain it.
SEPARATOR = "\0"


def error_label(program: str | None) -> str:
    """The word that marks a failure's line. Under the name of an HTK tool it is ERROR, which wrappers look for."""
    return "ERROR" if re.fullmatch("H[A-Z][A-Za-z]+", program or "") else "error"


class RunOption(click.Option):
    """An option whose value may be followed by up to `extra` more, as in `-t 250 150 1000`.

    An argument is taken if `accepts(argument, arguments_left)`; by default, if it is a number.
    The option's type gets the values joined by SEPARATOR.
    """

    def __init__(
        self, *args: Any, extra: int, accepts: Callable[[str, int], object] | None = None, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.extra = extra
        self.accepts = accepts or (lambda argument, _: NUMBER.match(argument))


class OptionalValue(click.Option):
    """An option whose value is "" if another option follows at once, as HVite's -w."""


class Guarded(click.Command):
    """A click command that reports an operating-system error, such as a full disk under stdout, in one line."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        """Run the command and flush its output, so that a failure to write is caught too."""
        try:
            try:
                return super().main(*args, **kwargs)
            finally:
                if sys.stdout:
                    sys.stdout.flush()
        except OSError as error:
            with contextlib.suppress(OSError):
                if not isinstance(error, BrokenPipeError):
                    place = f"{error.filename}: " if error.filename else "cannot write the results: "
                    label = error_label(kwargs.get("prog_name"))
                    click.echo(f"{self.name}: {label}: {place}{error.strerror or error}", err=True)
            if not error.filename:
                # Or Python would try what is left in the buffer again as it exits.
                with contextlib.suppress(OSError):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)


class Command(Guarded):
    """A click command that accepts -A, -D, -V and -T, and turns bad data into one line."""

    def __init__(self, *args: Any, refused: Mapping[str, str] | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.no_args_is_help = True
        self.refused = refused or {}
        own = {letter for param in self.params for letter in param.opts}
        self.params += [option for option in _standard_options() if option.opts[0] not in own]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse the HTK flags that are not supported, and join each `RunOption`'s values, before click parses."""
        ctx.meta["hku.arguments"] = list(args)
        options = {name: p for p in self.params if isinstance(p, click.Option) for name in p.opts}
        joined: list[str] = []
        rest = args[::-1]
        while rest:
            argument = rest.pop()
            if argument == "--":
                joined += [argument, *rest[::-1]]
                break
            if argument in self.refused:
                raise click.UsageError(f"{argument} ({self.refused[argument]}) is not supported", ctx)
            joined.append(argument)
            option = options.get(argument)
            if option is None or option.is_flag:
                continue
            if isinstance(option, OptionalValue) and (not rest or rest[-1][:1] in ("-", "")):
                joined.append(rest.pop() if rest[-1:] == [""] else "")
                continue
            joined += [rest.pop() for _ in range(min(option.nargs, len(rest)))]
            # Usually an unset shell variable. Taken for no -M, it would overwrite the input.
            if not joined[-1] and (option.metavar in ("FILE", "MLF") or "-M" in option.opts):
                raise click.UsageError(f"the name after {argument} is empty", ctx)
            if isinstance(option, RunOption):
                for _ in range(option.extra):
                    if not rest or not option.accepts(rest[-1], len(rest)):
                        break
                    joined[-1] += SEPARATOR + rest.pop()
        return super().parse_args(ctx, joined)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the example, and after it the command's notes if the help was asked for with --help."""
        super().format_epilog(ctx, formatter)
        if "--help" in ctx.meta.get("hku.arguments", ()):
            from hkutools.cli.help_notes import notes_of, write_notes

            write_notes(notes_of(str(self.name)), formatter)

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command with its messages on stderr, and turn each error into an exit status."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                # Labels in other encodings leave as the bytes that came in.
                stream.reconfigure(encoding="utf-8", errors="surrogateescape")
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(_Formatter(str(self.name), error_label(ctx.info_name)))
        log.addHandler(handler)
        log.setLevel(logging.DEBUG if ctx.meta.get("hku.trace") else logging.INFO)
        if ctx.meta.get("hku.print_command"):
            click.echo(shlex.join([str(ctx.info_name), *ctx.meta["hku.arguments"]]) + "\n")
        if ctx.meta.get("hku.print_version"):
            click.echo(f"{self.name} (hkutools) {__version__}\n")
        try:
            # Users' recipes build commands of their own on this class, and may rewrite what they please.
            ours = getattr(self.callback, "__module__", "").startswith("hkutools.")
            with checked_outputs(ctx) if ours else contextlib.nullcontext():
                return super().invoke(ctx)
        except UsageError as error:
            raise click.UsageError(str(error), ctx) from None
        except HkuError as error:
            for problem in str(error).split("\n"):
                log.error("%s", problem)
            ctx.exit(1)
        except MemoryError:
            log.error("out of memory; use a narrower beam, shorter utterances or fewer --jobs")
            ctx.exit(1)
        except KeyboardInterrupt:
            log.error("interrupted")
            ctx.exit(130)
        finally:
            log.removeHandler(handler)


class _Formatter(logging.Formatter):
    def __init__(self, program: str, error: str) -> None:
        super().__init__()
        self.program = program
        self.labels = {logging.WARNING: "warning: ", logging.ERROR: f"{error}: "}

    def format(self, record: logging.LogRecord) -> str:
        level = self.labels.get(record.levelno, "")
        # Names come from users' files, and must not be able to drive the terminal.
        text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", lambda m: f"\\x{ord(m[0]):02x}", record.getMessage())
        return f"{self.program}: {level}{text}"


def _remember(ctx: click.Context, param: click.Parameter, value: Any) -> None:
    ctx.meta[f"hku.{param.name}"] = value


def _standard_options() -> list[click.Option]:
    def option(letter: str, name: str, text: str, **kwargs: Any) -> click.Option:
        return click.Option([letter, name], help=text, expose_value=False, callback=_remember, **kwargs)

    return [
        option("-A", "--print-command", "Print the command line.", is_flag=True),
        option("-D", "--print-config", "Print the configuration, if the command reads one.", is_flag=True),
        option("-V", "--print-version", "Print the version and go on.", is_flag=True),
        option("-T", "--trace", "Above 0, say more on stderr.", type=int, default=0, metavar="N"),
    ]


def command(
    name: str, example: str, refused: Mapping[str, str] | None = None
) -> Callable[[Callable[..., Any]], Command]:
    """Make a command. `refused` gives the meaning of each HTK letter that it lacks."""

    def decorate(function: Callable[..., Any]) -> Command:
        function = click.version_option(__version__, message=f"{name} (hkutools) %(version)s")(function)
        epilog = "Example:\n\n\b\n" + "\n".join(f"  {line}" for line in example.split("\n"))
        return click.command(name, cls=Command, epilog=epilog, refused=refused)(function)

    return decorate
