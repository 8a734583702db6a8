"""Every configuration key of HTK 3.4.1 and of our own, with the modules that read it and what it does here."""

import functools

from hkutools.formats.config.keys import (
    features,
    labels,
    language,
    large_vocabulary,
    models,
    networks,
    other_tools,
    training,
)
from hkutools.formats.config.keys.commands import COMMAND_MODULES, COMMON, FEATURES
from hkutools.formats.config.keys.rules import Rules, Status, inert

_EVERY_MODULE = inert("TRACE", "it changes only what is printed")

TABLE: dict[str, Rules] = {
    module: _EVERY_MODULE | rules
    for part in (features, models, networks, training, labels, language, large_vocabulary)
    for module, rules in part.KEYS.items()
}
# The two sides of single-pass retraining. Each has HPARM's keys.
CHANNELS = ("HPARM1", "HPARM2")
MODULES = frozenset([*TABLE, *CHANNELS, *other_tools.MODULES.split()])
KNOWN = frozenset(other_tools.KEYS.split()).union(*TABLE.values())
# The keys of a front end from another package begin with this.
FRONT_END_PREFIX = "FRONTEND_"
FILTERS = sorted(key for key in KNOWN if key.endswith("FILTER"))
# The keys that change no result of any command.
HARMLESS = KNOWN - {key for rules in TABLE.values() for key, rule in rules.items() if rule.status != Status.INERT}


@functools.cache
def modules_of(command: str | None) -> frozenset[str]:
    """The modules whose keys can stop a command. With no command, or one that is not listed, those of features."""
    return frozenset(f"{COMMON} {COMMAND_MODULES.get(command or '', FEATURES)}".split())


def prefix_of(key: str, module: str) -> str:
    """The prefix that takes a key to a module. HTK's shell reads every filter on the module's behalf."""
    return "HSHELL" if key in FILTERS else module


@functools.cache
def prefixes(key: str, command: str | None) -> frozenset[str]:
    """The prefixes under which a key has an effect in a command; with no command, in any."""
    key = "FRONTEND" if key.startswith(FRONT_END_PREFIX) else key
    modules = modules_of(command) if command in COMMAND_MODULES else TABLE
    readers = (module for module in modules if key in TABLE[module])
    return frozenset(prefix_of(key, module) for module in readers if TABLE[module][key].status != Status.INERT)
