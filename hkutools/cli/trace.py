"""The progress lines that HTK's tools print on stdout under -T."""

import click


def trace(line: str) -> None:
    """Print one of the lines that HTK's tools print when the lowest bit of -T is set."""
    if click.get_current_context().meta.get("hku.trace", 0) & 1:
        click.echo(line)
