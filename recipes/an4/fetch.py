"""Download AN4, at the commit that recipes/digits pins."""

import sys
from dataclasses import replace
from pathlib import Path

import click

from hkutools.corpora import command

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "digits"))
import sources


@command("fetch.py", "python recipes/an4/fetch.py corpora")
@click.argument("corpora", type=Path)
@click.option("--mirror", default=sources.GITHUB, show_default=True, metavar="URL", help="Where to download from.")
def main(corpora: Path, mirror: str) -> None:
    """Download AN4 to CORPORA/an4, unless it is there."""
    an4 = sources.SOURCES["an4"]
    # Unlike the digits, this recipe needs the dictionary.
    sources.download_speech(corpora, mirror, {"an4": replace(an4, wanted=an4.wanted + r"|etc/an4\.dic")})


if __name__ == "__main__":
    main()
