"""Every command's parameters and the public API's, a line each. At a release: python tests/released/interface.py"""

import inspect
import json

import click

import hkutools
import hkutools.corpora
from hkutools.cli import hku


def _commands(group, prefix=""):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from _commands(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def _default(option):
    value = option.default
    if isinstance(value, list | tuple):
        return list(value) or None
    # Some releases of click mark an absent default with an object of their own.
    return value if isinstance(value, str | int | float) and value is not False else None


def command_lines():
    for name, command in _commands(hku.main):
        yield f"{name}: exists"
        for option in command.params:
            if isinstance(option, click.Option):
                values, default = 0 if option.is_flag else option.nargs, _default(option)
                default = float(default) if type(default) is int else default
                for spelling in option.opts + option.secondary_opts:
                    yield f"{name} {spelling}: takes {values}, default {json.dumps(default)}"
                spelling = option.opts[-1]
                yield f"{name} {spelling}: is {option.opts[0]}"
                if option.multiple:
                    yield f"{name} {spelling}: repeats"
                for choice in getattr(option.type, "choices", ()):
                    yield f"{name} {spelling}: accepts {choice}"


def _parameter_lines(name, function):
    yield f"{name}: exists"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({parameter.name}): exists"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}): is argument {place}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}): default {parameter.default!r}"


def api_lines(module=hkutools, prefix=""):
    for own_name in module.__all__:
        name, value = prefix + own_name, getattr(module, own_name)
        if not callable(value):
            yield f"{name}: exists"
            continue
        yield from _parameter_lines(name, value)
        for member, attribute in vars(value).items() if inspect.isclass(value) else ():
            if member.startswith("_"):
                continue
            if inspect.isroutine(attribute):
                yield from _parameter_lines(f"{name}.{member}", getattr(value, member))
            else:
                yield f"{name}.{member}: exists"


def corpora_lines():
    return list(api_lines(hkutools.corpora, "corpora."))


def lines():
    return [*command_lines(), *api_lines(), *corpora_lines()]


if __name__ == "__main__":
    print("\n".join(lines()))
