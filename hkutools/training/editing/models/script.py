"""Runs a script of HHEd's commands on a model set."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.compression import gzipped
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.model_list import format_model_list, parse_model_list
from hkutools.formats.mmf import read_input_transform, read_variance_floor
from hkutools.formats.model_edits.script import Edit
from hkutools.formats.text import decode_text, read_text
from hkutools.model.hmmset import HmmSet
from hkutools.model.items import TYPE_NAMES, Slot, select
from hkutools.model.names import is_pattern
from hkutools.model.parts import LinkedSet
from hkutools.runtime.overwrite_guard import Content, allow_update, register_input
from hkutools.training.editing.models import floors, mixtures, tying
from hkutools.training.editing.models.clustering import cluster_states
from hkutools.training.editing.models.forest import Forest
from hkutools.training.editing.models.merging import mix_down
from hkutools.training.editing.models.occupancy import Occupancies
from hkutools.training.editing.models.questions import make_questions
from hkutools.training.editing.models.regression import regression_files
from hkutools.training.editing.models.summary import summary
from hkutools.training.editing.models.transitions import set_transition
from hkutools.training.editing.models.tree_tying import TreeBuilder

_CHANGE_NO_PARAMETERS = {"AQ", "LS", "LT", "QS", "RC", "RN", "RO", "SH", "ST", "TR"}


@dataclass(frozen=True)
class EditSettings:
    """The settings of an edit script's run, most of which are HHEd's configuration keys."""

    drop_aliases: bool = False
    merge_leaves: bool = True  # TREEMERGE
    pool_leaves: bool = True  # USELEAFSTATS
    trees_by_phone: bool = True  # USEMODELNAME
    apply_floor: bool = True  # APPLYVFLOOR
    id_mask: str = "*"  # MMFIDMASK
    config: Config = field(default_factory=Config)  # supplies the filters of model lists

    @classmethod
    def configured(cls, config: Config, drop_aliases: bool = False) -> EditSettings:
        """Read the settings from a configuration."""
        return cls(
            drop_aliases=drop_aliases,
            merge_leaves=config.flag("TREEMERGE", True),
            pool_leaves=config.flag("USELEAFSTATS", True),
            trees_by_phone=config.flag("USEMODELNAME", True),
            apply_floor=config.flag("APPLYVFLOOR", True),
            id_mask=config.text("MMFIDMASK", "*"),
            config=config,
        )


@dataclass
class Edited:
    """The edited models, and the files and lines that the script made. Nothing has been written yet."""

    hmms: HmmSet
    files: dict[str, bytes] = field(default_factory=dict)  # the paths and contents of CO's lists and ST's trees
    class_files: dict[str, bytes] = field(default_factory=dict)  # those of RC, which go in the models' folder
    shown: list[str] = field(default_factory=list)  # lines for stdout
    changed: bool = False  # whether any command changes parameters or tying


def run_script(hmms: HmmSet, edits: Sequence[Edit], script: str, settings: EditSettings) -> Edited:
    """Apply the commands in order. `script` is their file, for messages."""
    editor = _Editor(hmms, settings)
    unmatched_questions = []
    for edit in edits:
        if edit.command == "QS" and not editor.matches_any(edit):
            unmatched_questions.append(edit)
            continue
        slots = [] if edit.command == "QS" else select(editor.linked, edit.items)
        if edit.items and not slots and edit.command != "QS":
            log.warning("%s", located(_nothing_matches(editor.linked, edit), script, edit.line))
            if edit.command != "RC":
                continue
        try:
            editor.apply(edit, slots)
        except HkuError as error:
            raise HkuError(f"{edit.command}: {error}", script, edit.line) from None
        if edit.command != "QS":
            done = f"{len(slots)} {TYPE_NAMES[edit.items[0].type]}" if slots else f"{len(editor.linked.models)} models"
            log.log(editor.level, "%s", located(f"{edit.command}: {done}", script, edit.line))
    if unmatched_questions:
        names = ", ".join(edit.name for edit in unmatched_questions[:5]) + (", ..." if unmatched_questions[5:] else "")
        problem = f"questions that match no model were left out ({len(unmatched_questions)}): {names}"
        log.warning("%s", located(problem, script, unmatched_questions[0].line))
    # A script that only makes regression classes is spared the cost of building the same set again.
    same = editor.result.class_files and not (editor.result.changed or settings.drop_aliases)
    return replace(editor.result, hmms=editor.linked.original if same else editor.linked.to_set())


def _nothing_matches(linked: LinkedSet, edit: Edit) -> str:
    patterns = (pattern for item in edit.items for pattern in item.patterns)
    unknown = next((name for name in patterns if name not in linked.models and not is_pattern(name)), None)
    hint = f"; there is no model {unknown}{did_you_mean(unknown, linked.models)}" if unknown else ""
    effect = "keeps nothing apart" if edit.command == "RC" else "did nothing"
    return f"{edit.command} {effect}, as its item list matches no {TYPE_NAMES[edit.items[0].type]}{hint}"


class _Editor:
    """Applies commands to a set, and keeps the statistics, questions and trees that later commands need."""

    def __init__(self, hmms: HmmSet, settings: EditSettings) -> None:
        self.settings = settings
        self.linked = LinkedSet(hmms)
        if settings.drop_aliases:
            self.linked.set_models({str(model.name): model for model in self.linked.physical()})
        self.splitter = mixtures.Splitter(self.linked)
        self.occupancies = Occupancies()
        self.forest = Forest(self.linked, settings.trees_by_phone)
        self.builder = TreeBuilder(self.forest, self.occupancies, settings.merge_leaves, settings.pool_leaves)
        self.has_mixtures = len(hmms.component_weight) > hmms.n_states
        self.level = logging.DEBUG
        self.clustered = {"TB": [0, 0], "TC": [0, 0]}  # the items and clusters so far, by trees and by distance
        self.result = Edited(hmms)

    def matches_any(self, edit: Edit) -> bool:
        return any(self.linked.names.positions(pattern) for item in edit.items for pattern in item.patterns)

    def apply(self, edit: Edit, slots: list[Slot]) -> None:
        if edit.command != "MU":
            self.splitter.forget()
        self.result.changed |= edit.command not in _CHANGE_NO_PARAMETERS
        # Each of these passes over the commands of the others.
        self._change_parameters(edit, slots)
        self._change_tying(edit, slots)
        self._cluster(edit, slots)
        self._keep_records(edit, slots)

    def _change_parameters(self, edit: Edit, slots: list[Slot]) -> None:
        linked = self.linked
        parts = list(dict.fromkeys(slot.part for slot in slots))
        match edit.command:
            case "AT" | "RT":
                for matrix in parts:
                    set_transition(matrix, edit.source, edit.target, edit.value)
            case "MU":
                self.splitter.mix_up(parts, edit.number, edit.relative)
                self.has_mixtures |= edit.number + edit.relative > 1
            case "MD":
                mix_down(parts, [edit.number] * len(parts))
            case "PS":
                mixtures.resize_by_occupancy(linked, self.occupancies, edit.value, edit.power, edit.steps)
                self.has_mixtures = True
            case "FA":
                floor = edit.value * floors.average_variance(linked, self.occupancies)
                floors.set_floor(linked, floor, self.settings.apply_floor)
            case "FV":
                floors.set_floor(linked, read_variance_floor(edit.file), self.settings.apply_floor)
            case "RN":
                linked.original = replace(linked.original, set_id=edit.name)
            case "XF":
                linked.original = linked.original.with_transform(read_input_transform(edit.file))

    def _change_tying(self, edit: Edit, slots: list[Slot]) -> None:
        linked = self.linked
        match edit.command:
            case "TI":
                tying.tie(linked, edit.name, slots)
            case "MM":
                tying.make_macros(linked, edit.name, slots)
            case "UT":
                tying.untie(linked, slots)
            case "CL":
                tying.clone_models(linked, self._model_list(edit.file))
            case "AU":
                self.forest.add_unseen(self._model_list(edit.file))
            case "CO":
                tying.compact(linked)
                physical_names = {name: str(model.name) for name, model in linked.models.items()}
                listing = format_model_list(physical_names)
                config = self.settings.config
                listing = gzipped(listing) if config.gzips("HMMLISTOFILTER") else listing
                self._save(config.output_path("HMMLISTOFILTER", edit.file), listing, "model list")

    def _cluster(self, edit: Edit, slots: list[Slot]) -> None:
        match edit.command:
            case "QS":
                self.forest.add_question(edit.name, tuple(pattern for item in edit.items for pattern in item.patterns))
            case "AQ":
                for name, patterns in make_questions(self.linked, self.occupancies).items():
                    self.forest.add_question(name, patterns)
            case "TB":
                self._count_clusters(edit, len(slots), self.builder.by_threshold(slots, edit.value, edit.name))
            case "TN":
                self._count_clusters(edit, len(slots), self.builder.by_count(slots, edit.number, edit.name))
            case "TC" | "NC":
                count, threshold = (edit.number, np.inf) if edit.command == "NC" else (1, edit.value)
                slots = slots[::-1]
                states = [slot.part for slot in slots]
                clusters = cluster_states(states, count, threshold, self.occupancies, self.has_mixtures)
                for number, members in enumerate(clusters, 1):
                    tying.tie(self.linked, f"{edit.name}{number}", [slots[index] for index in members])
                self._count_clusters(edit, len(slots), len(clusters))

    def _keep_records(self, edit: Edit, slots: list[Slot]) -> None:
        match edit.command:
            case "LS":
                self.occupancies.load(self.linked, edit.file)
            case "RO":
                self.occupancies.minimum = edit.value
                if edit.file and self.occupancies.loaded:
                    log.warning(
                        "RO: %s was not read, as statistics are loaded already; use LS to change them", edit.file
                    )
                elif edit.file:
                    self.occupancies.load(self.linked, edit.file)
            case "LT":
                self.forest.load(self._text(edit.file, "trees"), edit.file)
            case "ST":
                self._save(edit.file, self.forest.file(), "trees")
            case "RC":
                apart = [slot.part for slot in slots]
                mask = self.settings.id_mask
                files = regression_files(self.linked, self.occupancies, edit.file, edit.number, apart, mask)
                self.result.class_files.update(files)
            case "SH":
                self.result.shown += summary(self.linked)
            case "TR":
                self.level = logging.INFO if edit.number else logging.DEBUG

    def _count_clusters(self, edit: Edit, items: int, clusters: int) -> None:
        """When tracing, print the line from which HHEd's users read the number of tied states."""
        by_tree = edit.command in ("TB", "TN")
        totals = self.clustered["TB" if by_tree else "TC"]
        totals[0] += items
        totals[1] += clusters
        if self.level == logging.INFO or log.isEnabledFor(logging.DEBUG):
            now, so_far = (f"{old}->{new} [{100 * new / old:.1f}%]" for old, new in ((items, clusters), totals))
            gap = "  " if by_tree else " "
            self.result.shown.append(f" {edit.command}: Stats {now}{gap}{{ {so_far} total }}")

    def _save(self, path: str, data: bytes, content: Content) -> None:
        """Keep a file to be written with the models. As in HHEd, it may replace the one that was loaded."""
        allow_update(path, content)
        self.result.files[path] = data

    def _text(self, path: str, content: Content) -> str:
        """A file's text, which an earlier command may have made."""
        if path not in self.result.files:
            register_input(path, content)
        return decode_text(self.result.files[path], path) if path in self.result.files else read_text(path)

    def _model_list(self, path: str) -> dict[str, str]:
        path = self.settings.config.input_path("HMMLISTFILTER", path)
        return {entry.logical: entry.physical for entry in parse_model_list(self._text(path, "model list"), path)}
