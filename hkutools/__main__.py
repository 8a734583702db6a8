"""`python -m hkutools` is `hku`."""

from hkutools.cli.hku import main

main(prog_name="hku")
