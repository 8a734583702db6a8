"""Run an edit script on a model set."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from hkutools.editing.models import tying
from hkutools.editing.models.mixtures import Splitter
from hkutools.editing.models.transitions import set_transition
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.edit_script import Edit
from hkutools.formats.model_list import format_model_list, read_model_list
from hkutools.formats.transcript import strip_context
from hkutools.model.hmmset import HmmSet
from hkutools.model.items import TYPE_NAMES, Slot, select
from hkutools.model.parts import LinkedSet, Part


@dataclass
class Edited:
    """Everything that a script makes. Nothing has been written yet."""

    hmms: HmmSet
    lists: dict[str, dict[str, str]] = field(default_factory=dict)  # CO: path -> logical name -> physical name
    shown: list[str] = field(default_factory=list)  # SH's lines

    @property
    def files(self) -> dict[str, bytes]:
        """The path and contents of each file that the script makes beside the models."""
        return {path: format_model_list(models) for path, models in self.lists.items()}


def run_script(
    hmms: HmmSet, edits: Sequence[Edit], script: str, drop_aliases: bool = False, keep_distinct: bool = False
) -> Edited:
    """Apply the commands in order. `script` is their file, for messages."""
    linked = LinkedSet(hmms)
    if drop_aliases:
        linked.set_models({str(model.name): model for model in linked.physical()})
    result, splitter = Edited(hmms), Splitter(linked)
    level = logging.DEBUG
    for edit in edits:
        slots = select(linked, edit.items)
        if edit.items and not slots:
            log.warning("%s", located(_nothing_matches(linked, edit), script, edit.line))
            continue
        if edit.command == "TR":
            level = logging.INFO if edit.number else logging.DEBUG
        try:
            _apply(linked, splitter, edit, slots, result)
        except HkuError as error:
            raise HkuError(f"{edit.command}: {error}", script, edit.line) from None
        done = f"{len(slots)} {TYPE_NAMES[edit.items[0].type]}" if slots else f"{len(linked.models)} models"
        log.log(level, "%s", located(f"{edit.command}: {done}", script, edit.line))
    result.hmms = linked.to_set(keep_distinct)
    return result


def _apply(linked: LinkedSet, splitter: Splitter, edit: Edit, slots: list[Slot], result: Edited) -> None:
    parts = list(dict.fromkeys(slot.part for slot in slots))
    if edit.command != "MU":
        splitter.forget()
    if edit.command in ("AT", "RT"):
        for matrix in parts:
            set_transition(matrix, edit.source, edit.target, edit.probability)
    elif edit.command == "MU":
        splitter.mix_up(parts, edit.number, edit.relative)
    elif edit.command == "TI":
        tying.tie(linked, edit.name, slots)
    elif edit.command == "UT":
        tying.untie(linked, slots)
    elif edit.command == "CL":
        names = result.lists.get(edit.name) or {entry.logical: entry.physical for entry in read_model_list(edit.name)}
        tying.clone_models(linked, names, strip_context)
    elif edit.command == "CO":
        tying.compact(linked)
        result.lists[edit.name] = {name: str(model.name) for name, model in linked.models.items()}
    elif edit.command == "SH":
        result.shown += _summary(linked)


def _nothing_matches(linked: LinkedSet, edit: Edit) -> str:
    patterns = (pattern for item in edit.items for pattern in item.patterns)
    unknown = next((name for name in patterns if name not in linked.models and not re.search(r"[*?]", name)), None)
    hint = f"; there is no model {unknown}{did_you_mean(unknown, linked.models)}" if unknown else ""
    return f"{edit.command} did nothing, as its item list matches no {TYPE_NAMES[edit.items[0].type]}{hint}"


def _summary(linked: LinkedSet) -> Iterator[str]:
    """Each physical model, with the macros that it uses."""
    yield "Summary of Current HMM Set\n"
    for number, model in enumerate(linked.physical(), 1):
        yield f"{number}.Name: {model.name}"
        *states, matrix = model.children
        if matrix.name:
            yield f"   TransP:  {_label(matrix)}"
        for index, state in enumerate(states, 2):
            if state.name:
                yield f"  State {index}:  {_label(state)}"
                continue
            for place, gaussian in enumerate(state.children, 1):
                if labels := [_label(part) for part in (gaussian, *gaussian.children) if part.name]:
                    yield f"  State {index}:  Mix {place}:  {' '.join(labels)}"
    yield "-" * 12


def _label(part: Part) -> str:
    return f"~{part.type}:{part.name}"
