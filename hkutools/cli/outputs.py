"""Where each command writes, so that a bad output path stops it before its work and no output replaces an input.

`OUTPUTS` has a rule for every command. It goes by the options' flags, which never change. The files that a command
names by itself, such as a label file for each utterance, are checked as they are written (runtime/overwrite_guard.py).
"""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import click

from hkutools.cli import metrics
from hkutools.errors import UsageError
from hkutools.runtime.files import is_stream
from hkutools.runtime.outputs import check_output_file, check_output_folder
from hkutools.runtime.overwrite_guard import Content, guarding_inputs
from hkutools.runtime.recordings import file_head, recording_format

# The options whose files an output with the same content may replace.
_UPDATABLE: dict[str, Content] = {"-H": "models", "--mapping": "mapping", "--kernel": "kernel"}


class File(NamedTuple):
    """An output file, and the flag or argument that names it. It may replace an input that has the same `content`."""

    name: str
    path: str | None
    content: Content | None = None


class Folder(NamedTuple):
    """A folder that the command writes files in."""

    path: str | None


class ModelFile(NamedTuple):
    """A file that models are saved to under the name that they were loaded from."""

    path: str


class InPlace(NamedTuple):
    """The inputs whose names end in `suffix` may be rewritten, though not as a `File`."""

    suffix: str


type Output = File | Folder | ModelFile | InPlace


class CommandLine:
    """The parsed command line, by flag and by position."""

    def __init__(self, ctx: click.Context) -> None:
        self.parameters = [(param, ctx.params.get(str(param.name))) for param in ctx.command.params]
        self._options = {flag: value for param, value in self.parameters for flag in param.opts}
        positional = (value for param, value in self.parameters if isinstance(param, click.Argument))
        self.arguments = [text for value in positional for text in _texts(value)]

    def __getitem__(self, flag: str) -> Any:
        return self._options[flag]

    def path(self, flag: str) -> str | None:
        """The file or folder that an option names, without the extension of a DIR [EXT]."""
        return next((text.partition("\0")[0] for text in _texts(self[flag])), None)

    def argument(self, position: int) -> str | None:
        """A positional argument, if there are that many."""
        return self.arguments[position] if position < len(self.arguments) else None

    def files(self, *flags: str) -> list[File]:
        """The output files that these options name."""
        return [File(flag, self.path(flag)) for flag in flags]


def _texts(value: object) -> list[str]:
    values = value if isinstance(value, tuple | list) else [value]
    return [os.fspath(one) for one in values if isinstance(one, str | os.PathLike) and one != ""]


def _models(line: CommandLine) -> list[Output]:
    """The -H files go to the folder of -M, or with none back where they came from."""
    folder = line.path("-M")
    paths = [os.path.join(folder, os.path.basename(path)) if folder else path for path in line["-H"]]
    return [Folder(folder), *map(ModelFile, dict.fromkeys(paths))]


def _transforms(line: CommandLine) -> list[Output]:
    folder, one_file = line.path("-K"), line.path("-z")
    if folder and one_file:
        one_file = os.path.join(folder, os.path.basename(one_file))
    return [Folder(folder or (None if one_file else ".")), File("-z", one_file, "transforms")]


def _labels(line: CommandLine, writes_lattices: object = False) -> list[Output]:
    """One MLF, in which -l only starts the names; or else files in the folder of -l."""
    in_folder = (writes_lattices or not line["-i"]) and line["-l"] != "*"
    return [*line.files("-i"), Folder(line.path("-l") if in_folder else None)]


def _in_place(read_extension: str | None, *written_extensions: str | None) -> list[Output]:
    """As in HTK, label files and lattices are rewritten if they go out under the extension that they came in with."""
    return [InPlace(f".{read_extension}")] if read_extension and read_extension in written_extensions else []


def _decode(line: CommandLine) -> list[Output]:
    reads_lattices = line["-w"] == ""
    read = "lat" if reads_lattices and line["-X"] == "lab" else line["-X"]
    return [*_labels(line, line["-z"]), *_in_place(read, line["-z"] if reads_lattices else line["-y"])]


def _lm_decode(line: CommandLine) -> list[Output]:
    lattices = line.path("--lattice-dir")
    return [*_labels(line, line["-z"] and not lattices), Folder(lattices), *_in_place(line["-X"], line["-z"])]


def _lattice_rescore(line: CommandLine) -> list[Output]:
    extension = line["-X"] or ("lab" if line["-I"] else "lat")
    written = line["-y"] if line["-I"] else line["-w"] and line["-y"] != extension and extension
    return [*_labels(line, line["-w"]), *_in_place(extension, written or None)]


def _hmm_edit(line: CommandLine) -> list[Output]:
    if not (path := line.path("-w")):
        return _models(line) if line["-M"] else []
    folder = line.path("-M")
    return [File("-w", os.path.join(folder, os.path.basename(path)) if folder else path, "models")]


def _one_model(line: CommandLine) -> list[Output]:
    return [Folder(line.path("-M") or ".")]


def _hmm_reest(line: CommandLine) -> list[Output]:
    if "a" in line["-u"]:
        return _transforms(line)
    return _one_model(line) if line["-p"] else [*_models(line), *line.files("-s")]


def _svm_estimate(line: CommandLine) -> list[Output]:
    return _one_model(line) if line["-p"] else [File("-o", line.path("-o"), "mapping")]


def _pack(line: CommandLine) -> list[Output]:
    path = line.path("-o") or ""
    return [File("-o", path) if path.lower().endswith(".zip") else Folder(path)]


def _align(line: CommandLine) -> list[Output]:
    return [Folder(line.path("-o")) if os.path.isdir(line.argument(1) or "") else File("-o", line.path("-o"))]


def _report(line: CommandLine) -> list[Output]:
    work = line.arguments[0]
    return [File("-o", line.path("-o") or (os.path.join(work, "report.html") if os.path.isdir(work) else None))]


def _nothing(line: CommandLine) -> list[Output]:
    return []


OUTPUTS: dict[str, Callable[[CommandLine], Iterable[Output]]] = {
    "import-data": lambda line: [Folder(line.argument(0)), InPlace("corpus.json")],
    "add-noise": lambda line: [Folder(line.path("-M"))],
    "feat-extract": lambda line: [*_labels(line), InPlace(f".{line['-X']}")],
    "feat-warp": lambda line: [Folder(line.path("-M"))],
    "feat-list": _nothing,
    "scp count": _nothing,
    "scp subset": _nothing,
    "scp relocate": _nothing,
    "dict-edit": lambda line: [File("NEW_DICTIONARY", line.argument(0)), *line.files("-l", "-n")],
    "label-edit": lambda line: [*_labels(line), *line.files("-n"), InPlace(f".{line['-X']}")],
    "label-stats": lambda line: line.files("-b", "-l"),
    "hmm-init": lambda line: [Folder(line.path("-c"))] if line["-c"] else _one_model(line),
    "hmm-bootstrap": _one_model,
    "hmm-refine": _one_model,
    "hmm-edit": _hmm_edit,
    "hmm-reest": _hmm_reest,
    "hmm-project": _models,
    "bottleneck-train": lambda line: [*_models(line), *line.files("-o")],
    "encoder-export": lambda line: line.files("-o"),
    "projection-train": lambda line: [*_models(line), *line.files("-o")],
    "env-cluster": lambda line: line.files("-o", "--assignments"),
    "svm-estimate": _svm_estimate,
    "svm-apply": _nothing,
    "mce-train": lambda line: [*(_models(line) if line["-M"] else ()), File("-o", line.path("-o"), "mapping")],
    "mmi-train": _models,
    "sn-train": lambda line: [*_models(line), Folder(line.path("-K"))],
    "mllr-adapt": _transforms,
    "vts-compensate": _models,
    "vts-train": _models,
    "net-build": lambda line: [File("NETWORK", line.argument(1)), *line.files("-d")],
    "lm-build": lambda line: line.files("-o"),
    "lm-net": lambda line: [File("NETWORK", line.argument(1))],
    "net-sample": _nothing,
    "decode": _decode,
    "lm-decode": _lm_decode,
    "lattice-rescore": _lattice_rescore,
    "kernel-train": lambda line: line.files("-o"),
    "kernel-rescore": lambda line: [*line.files("-i"), File("--tune", line.path("--tune"), "kernel")],
    "score": _nothing,
    "worst-fits": _nothing,
    "pack": _pack,
    "transcribe": lambda line: line.files("-o"),
    "align": _align,
    "report": _report,
    "htk-links": lambda line: [Folder(line.argument(0))],
    "recipes copy": lambda line: [Folder(line.argument(0))],
    "recipes fingerprint": _nothing,
    "recipes code-version": _nothing,
    "recipes install-advice": _nothing,
    "recipes lists": lambda line: [Folder(line.argument(1))],
    "recipes phone-lists": lambda line: [Folder(line.argument(2))],
    "recipes errors": _nothing,
    "recipes table": lambda line: line.files("-o"),
    "recipes held-out": _nothing,
    "recipes remix": lambda line: [Folder(line.argument(1))],
    "recipes grid": lambda line: line.files("-o"),
    "recipes ablation": lambda line: line.files("-o"),
    "recipes size": _nothing,
    "recipes mixture-schedule": _nothing,
    "recipes equal-mixtures": _nothing,
    "recipes pool-tuning": _nothing,
}


@contextlib.contextmanager
def checked_outputs(ctx: click.Context) -> Iterator[None]:
    """Check the command's outputs now, and guard its inputs for as long as the block lasts."""
    line = CommandLine(ctx)
    outputs = [*OUTPUTS.get(_full_name(ctx), _nothing)(line), File("--metrics", metrics.output_path(ctx))]
    files = [output for output in outputs if isinstance(output, File) and output.path]
    _check_writable(outputs)
    _check_distinct([*files, *(File("the models", one.path) for one in outputs if isinstance(one, ModelFile))])
    _check_not_folders(files, (output for output in outputs if isinstance(output, Folder)))
    with guarding_inputs() as guard:
        guard.updated_suffixes = tuple(output.suffix for output in outputs if isinstance(output, InPlace))
        for name, path, content in files:
            guard.add_output(name, str(path), content)
        for path, content in _named_inputs(line, files):
            guard.add_input(path, content)
        for name, path, _ in files:
            if path and not is_stream(path) and recording_format(path, *file_head(path)):
                raise UsageError(f"{name} would overwrite the recording {path}; name another file")
        yield


def _full_name(ctx: click.Context) -> str:
    """The command's name, after that of its group if it has one besides hku."""
    group = ctx.parent.command.name if ctx.parent else None
    return str(ctx.command.name) if group in (None, "hku") else f"{group} {ctx.command.name}"


def _check_writable(outputs: Iterable[Output]) -> None:
    for output in outputs:
        if isinstance(output, Folder):
            check_output_folder(output.path)
        elif isinstance(output, File | ModelFile):
            check_output_file(output.path)


def _check_distinct(files: Iterable[File]) -> None:
    names: dict[str, str] = {}
    for name, path, _ in files:
        if path and not is_stream(path) and (other := names.setdefault(os.path.realpath(path), name)) != name:
            raise UsageError(f"both {other} and {name} would be saved as {path}; give them different names")


def _check_not_folders(files: Iterable[File], folders: Iterable[Folder]) -> None:
    inside = [os.path.realpath(folder.path) + os.sep for folder in folders if folder.path]
    for name, path, _ in files:
        if path and any(folder.startswith(os.path.realpath(path) + os.sep) for folder in inside):
            raise UsageError(f"{name} names {path}, which would be a folder of other outputs; give it another name")


def _named_inputs(line: CommandLine, outputs: Iterable[File]) -> Iterator[tuple[str, Content | None]]:
    """The files that options name, which are inputs even if this run has no need to read them."""
    output_flags = {output.name for output in outputs}
    for param, value in line.parameters:
        flag = param.opts[0]
        if isinstance(param, click.Option) and param.metavar in ("FILE", "MLF") and flag not in output_flags:
            yield from ((path, _UPDATABLE.get(flag)) for path in _texts(value))
