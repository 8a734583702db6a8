"""Groups of related options that reach a command as one typed value."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

type Function = Callable[..., Any]


def option_group(name: str, make: Function, *options: Callable[[Function], Function]) -> Callable[[Function], Function]:
    """A decorator that adds `options` to a command, and passes it `make(...)` of their values as the parameter `name`.

    `make` is a function or a dataclass whose parameters have the names of the options' values.
    """
    fields = list(inspect.signature(make).parameters)

    def decorate(function: Function) -> Function:
        @wraps(function)
        def collect(*arguments: Any, **values: Any) -> Any:
            group = make(**{field: values.pop(field) for field in fields})
            return function(*arguments, **values, **{name: group})

        for option in reversed(options):
            collect = option(collect)  # type: ignore[assignment]
        return collect

    return decorate
