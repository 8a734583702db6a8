"""hmm-edit: HHEd's counterpart."""

import click

from hkutools.cli import options
from hkutools.cli.base import command


@command(
    "hmm-edit",
    "echo 'MU 3 {*.state[2-17].mix}' > mix3.hed\nhmm-edit -H hmm1/models -M hmm2 mix3.hed hmmlist",
    refused={"-Q": "a summary of the commands; --help has one"},
)
@click.argument("arguments", nargs=-1, metavar="EDIT_SCRIPT MODEL_LIST")
@options.config
@click.option("-S", "--script", metavar="FILE", help="A list of further arguments.")
@options.mmf
@options.model_dir
@click.option("-x", "--model-ext", metavar="EXT", help="Extension of the files that hold one model each.")
@options.out_dir
@click.option("-o", "--out-ext", metavar="EXT", help="Extension of new one-model files (KEEPDISTINCT = T).")
@click.option("-w", "--out-mmf", metavar="FILE", help="Write the whole set to this one file.")
@click.option("-z", "--drop-aliases", is_flag=True, help="Know each model by its physical name only.")
@options.binary
def main(
    arguments: tuple[str, ...],
    configs: tuple[str, ...],
    script: str | None,
    mmfs: tuple[str, ...],
    model_dir: str | None,
    model_ext: str | None,
    out_dir: str | None,
    out_ext: str | None,
    out_mmf: str | None,
    drop_aliases: bool,
    binary: bool,
) -> None:
    """Edit a set of models with a script, as HHEd does. With neither -M nor -w, the files are overwritten.

    \b
    MU n ITEMS      split components until each mixture has n; with +n, n more
    AT i j p ITEMS  add a transition from state i to state j, with probability p
    RT i j ITEMS    remove a transition
    TI name ITEMS   tie the items as one macro
    UT ITEMS        untie the items
    CL list         clone the models to make those of a list, such as triphones
    CO list         merge models that are wholly tied, and write the new list
    SH              show the models and their macros
    TR n            above 0, report each command on stderr

    ITEMS is an item list, such as {sil.transP} or {(a,b*).state[2-4].mix}.
    """
    from hkutools.formats.mmf import load_models
    from hkutools.formats.script import read_script
    from hkutools.pipeline import edit_models as stage

    names = [*arguments, *(source.path for source in (read_script(script) if script else []))]
    if len(names) != 2:
        raise click.UsageError(f"expected an edit script and a model list, but got {len(names)} arguments")
    edit_script, model_list = names
    config = options.load_config(configs)
    hmms = load_models(mmfs, model_list, model_dir, model_ext)
    edited = stage.edit_models(hmms, edit_script, config=config, drop_aliases=drop_aliases)
    for line in edited.shown:
        click.echo(line)
    stage.save(edited, out_dir, binary or config.flag("SAVEBINARY", False), out_ext, out_mmf)
