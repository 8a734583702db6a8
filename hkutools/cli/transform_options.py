"""Options that are shared by the commands which estimate or use speaker transforms."""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import click

from hkutools.cli import speech
from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.pipeline.transforms import InputTransforms, SpeakerMap

FORMS = ("full", "block", "diagonal", "bias")


def _one_way(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    """Refuse a mask together with a table. Whichever of the two is parsed second finds the other."""
    if value is not None and ctx.meta.setdefault("hku.speakers_from", param.name) != param.name:
        raise click.UsageError("give either -h or --sessions")
    return value


sessions = speech.together(
    click.option(
        "-h",
        "--session-mask",
        callback=_one_way,
        metavar="MASK",
        help="Speaker mask: its % signs mark the speaker, or session, in each file's name.",
    ),
    click.option(
        "--sessions",
        "session_table",
        callback=_one_way,
        metavar="FILE",
        help="Table of each utterance's speaker, or session, as in Kaldi's utt2spk.",
    ),
)
most_utterances = click.option(
    "-l",
    "--max-utterances",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Adapt on each speaker's first N utterances alone.",
)


def folder_option(*names: str, positionals: int, **settings: Any) -> speech.Function:
    """An option that takes DIR [EXT]. As in HTK, the last `positionals` arguments are never an extension."""

    def is_extension(argument: str, left: int) -> bool:
        return left > positionals and not argument.startswith("-")

    return click.option(*names, cls=RunOption, extra=1, accepts=is_extension, metavar="DIR [EXT]", **settings)


def folder_and_extension(value: str) -> tuple[str, str | None]:
    """Split the value of a `folder_option` into its folder and its extension, if it has one."""
    folder, _, extension = value.partition(SEPARATOR)
    if "/" in extension or "\\" in extension:
        raise click.UsageError(
            f"{extension} was taken as the extension of the files in {folder}; put an option between"
        )
    return folder, extension or None


def folders_and_extension(values: Sequence[str]) -> tuple[list[str], str | None]:
    """The folders of a repeated -J, and the one extension among them."""
    pairs = [folder_and_extension(value) for value in values]
    extensions = sorted({extension for _, extension in pairs if extension})
    if len(extensions) > 1:
        raise click.UsageError(f"-J gives the extensions {' and '.join(extensions)}; give one")
    return [folder for folder, _ in pairs], extensions[0] if extensions else None


def with_transforms(function: speech.Function) -> speech.Function:
    """Add -h, --sessions, -a, -J and -E, and hand them to `function` as `transforms`."""

    @sessions
    @click.option("-a", "--use-transforms", is_flag=True, help="Align with each speaker's input transform, from -J.")
    @folder_option(
        "-J",
        "--transform-dir",
        "transform_dirs",
        positionals=1,
        multiple=True,
        help="Folder of base classes, trees or transforms, and the transforms' extension; may be repeated.",
    )
    @folder_option(
        "-E",
        "--parent-dir",
        positionals=1,
        help="Folder of parent transforms, through which statistics are accumulated, as in SAT.",
    )
    @wraps(function)
    def collect(
        session_mask: str | None,
        session_table: str | None,
        use_transforms: bool,
        transform_dirs: tuple[str, ...],
        parent_dir: str | None,
        **others: Any,
    ) -> Any:
        folders, extension = folders_and_extension(transform_dirs)
        parents = folder_and_extension(parent_dir) if parent_dir else (None, None)
        speakers = SpeakerMap(session_mask, session_table)
        return function(transforms=InputTransforms(speakers, folders, extension, use_transforms, *parents), **others)

    return collect
