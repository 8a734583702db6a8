"""The options that hmm-bootstrap and hmm-refine share, and the check of their labels."""

import click

from hkutools.cli import options, speech
from hkutools.errors import log

model_and_data = speech.together(
    click.argument("model_file", metavar="MODEL"),
    click.argument("files", nargs=-1),
    options.mmf,
    click.option("-M", "--out-dir", metavar="DIR", help="Folder for the new model files.  [default: the current one]"),
    options.binary,
    click.option("-l", "--label", metavar="NAME", help="Train on the segments with this label, not on whole files."),
    speech.label_files,
    click.option(
        "-m", "--min-examples", type=options.COUNT, default=3, show_default=True, help="Minimum number of examples."
    ),
    speech.update_option(),
    click.option(
        "-e",
        "--epsilon",
        type=options.NON_NEGATIVE,
        default=1e-4,
        show_default=True,
        help="Stop once an example's mean log likelihood changes by less than this.",
    ),
)


def iterations_option(fewest: int) -> speech.Function:
    """The option -i, which takes no number below `fewest`."""
    return click.option(
        "-i",
        "--iterations",
        type=click.IntRange(min=fewest),
        default=20,
        show_default=True,
        help="Maximum number of passes.",
    )


def check_labels(label: str | None) -> None:
    """Warn of labels that would not be used."""
    if speech.labels_given() and not label:
        log.warning("the labels have no effect without -l, so every frame is used")
