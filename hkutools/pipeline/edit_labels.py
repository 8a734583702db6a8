"""The stage of label-edit: apply an edit script to transcripts."""

import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.labels.dialects import READABLE_BY_HTK, LabelWriting
from hkutools.formats.labels.edit_script import LabelScript
from hkutools.formats.labels.store import Label, LabelStore, Transcript, output_name, write_transcripts
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.text import write_rows
from hkutools.training.editing.labels import LabelEditor


class Destination(NamedTuple):
    """Where edited transcripts go: into one MLF, or else each to a file, in `directory` or beside its input."""

    mlf: str | None = None
    directory: str | None = None
    extension: str = "lab"
    label_list: str | None = None
    writing: LabelWriting = READABLE_BY_HTK


class EditedLabels(NamedTuple):
    """Lazily edited transcripts. Once all are consumed, `editor` has the labels used and the counts of FI."""

    transcripts: Iterator[tuple[str, list[list[Label]]]]
    editor: LabelEditor


def read_transcripts(
    files: Iterable[str], store: LabelStore, destination: Destination
) -> Iterator[tuple[str, Transcript]]:
    """The transcripts in these label files and MLFs, under the names that they will be written with."""
    beside_input = destination.mlf is None and destination.directory is None
    for file in files:
        for name, transcript in store.read(file):
            target = output_name(name, destination.directory, destination.extension)
            leaves_folder = os.path.isabs(target) or ".." in target.split("/")
            if beside_input and name != file and leaves_folder:
                problem = f'"{name}" lies outside the working folder; name an output folder with -l, or an MLF with -i'
                raise HkuError(problem, transcript.path, transcript.line)
            yield target, transcript


def edit_labels(
    script: LabelScript,
    transcripts: Iterable[tuple[str, Transcript]],
    dictionary: Dictionary | None = None,
    min_gap: float = 50000.0,
    keep_times: bool = True,
) -> EditedLabels:
    """Apply the script to each named transcript. EX uses `dictionary`, and FG fills gaps over `min_gap`."""
    editor = LabelEditor(script, dictionary, min_gap, keep_times)
    return EditedLabels(editor.edit_all(transcripts), editor)


def save(edited: EditedLabels, destination: Destination) -> None:
    """Write the transcripts, and the list of their labels if that is wanted."""
    # Separate files may replace their inputs, so none is written until all are edited.
    transcripts = edited.transcripts if destination.mlf else list(edited.transcripts)
    write_transcripts(transcripts, destination.mlf, destination.writing)
    if destination.label_list:
        write_rows(destination.label_list, ([name] for name in edited.editor.labels_used))
