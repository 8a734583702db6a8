"""The rules for configuration keys: each is honoured, has no effect, or is refused by name."""

import enum
from typing import NamedTuple


class Status(enum.Enum):
    """How hkutools treats a configuration key."""

    HONOURED = "honoured"
    INERT = "no effect"
    REFUSED = "refused"
    REFUSED_IN_USE = "refused where it would act"
    # HTK runs a filter's value as a shell command. We never do, and accept only one that means gzip.
    GUNZIP = "honoured if it only gunzips"
    GZIP = "honoured if it only gzips"


class Rule(NamedTuple):
    """One module's treatment of one key."""

    status: Status
    note: str = ""  # why it has no effect, or what it asks for
    unless: str | None = None  # the value of a refused key that is accepted, since it asks for nothing


Rules = dict[str, Rule]


def honoured(keys: str) -> Rules:
    """Keys, separated by spaces, that do what they do in HTK."""
    return dict.fromkeys(keys.split(), Rule(Status.HONOURED))


def inert(keys: str, why: str) -> Rules:
    """Keys that change no result, whatever their value."""
    return dict.fromkeys(keys.split(), Rule(Status.INERT, why))


def refused(keys: str, meaning: str, unless: str | None = None) -> Rules:
    """Keys that stop every command that uses the module, unless they have the value `unless`."""
    return dict.fromkeys(keys.split(), Rule(Status.REFUSED, meaning, unless))


def refused_in_use(keys: str, meaning: str) -> Rules:
    """Keys that act on only some inputs. The code that meets such an input refuses them."""
    return dict.fromkeys(keys.split(), Rule(Status.REFUSED_IN_USE, meaning))


def input_filter(key: str) -> Rules:
    """An input filter. Its files are found through `Config.input_path`, and their readers detect gzip."""
    return {key: Rule(Status.GUNZIP)}


def output_filter(key: str) -> Rules:
    """An output filter. The writer of its files calls `Config.gzips` and `Config.output_path`."""
    return {key: Rule(Status.GZIP)}
