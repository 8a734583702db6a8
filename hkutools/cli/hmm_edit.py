"""hmm-edit: edits a model set with a script, as HHEd does."""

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
@click.option("-J", "--transform-dir", "transform_dirs", multiple=True, metavar="DIR", help="Folder of ~j files.")
@options.out_dir
@click.option("-o", "--out-ext", metavar="EXT", help="Extension of new one-model files (KEEPDISTINCT = T).")
@click.option("-w", "--out-mmf", metavar="FILE", help="Write the whole set to this one file.")
@click.option("-z", "--drop-aliases", is_flag=True, help="Drop the logical names, and keep the physical ones.")
@options.binary
def main(
    arguments: tuple[str, ...],
    configs: tuple[str, ...],
    script: str | None,
    mmfs: tuple[str, ...],
    model_dir: str | None,
    model_ext: str | None,
    transform_dirs: tuple[str, ...],
    out_dir: str | None,
    out_ext: str | None,
    out_mmf: str | None,
    drop_aliases: bool,
    binary: bool,
) -> None:
    """Edit a set of models with a script, as HHEd does. With neither -M nor -w, the files are overwritten.

    \b
    MU n ITEMS       mix up: split components until each mixture has n; with +n, n more
    MD n ITEMS       mix down: merge components until each mixture has n
    PS n power [k]   n components a state on average, by a power of its occupancy
    AT i j p ITEMS   add a transition from state i to state j, with probability p
    RT i j ITEMS     remove a transition
    TI name ITEMS    tie the items as one macro
    MM name ITEMS    make each item a macro of its own
    UT ITEMS         untie the items
    CL list          clone the models to make those of a list, such as triphones
    CO list          merge models that are wholly tied, and write the new list
    LS stats         load the occupancies that hmm-reest -s wrote
    RO f [stats]     no cluster may have fewer than f frames
    QS name ITEMS    define a question
    AQ               make the questions by clustering the phones (not in HHEd)
    TB f name ITEMS  tie by a decision tree, with every split that gains over f
    TN n name ITEMS  tie by a tree for each phone and state, n leaves in all (not in HHEd)
    AU list          use the trees to make the models of a list
    ST file          save the questions and trees
    LT file          load them
    TC f name ITEMS  tie states in clusters no wider than f
    NC n name ITEMS  tie states in n clusters
    RC n name        write a regression class tree with n leaves; any ITEMS are kept apart
    FA f             set the variance floor to f times the average variance
    FV file          load the variance floor
    XF file          set the input transform
    RN name          set the set's id
    SH               show the models and their macros
    TR n             above 0, report each command

    ITEMS is an item list, such as {sil.transP} or {(a,b*).state[2-4].mix}.
    """
    from hkutools.formats.lists.script import read_script
    from hkutools.formats.mmf import load_models
    from hkutools.pipeline.edit_models import edit_models
    from hkutools.training.editing.models.saving import save_edited

    names = [*arguments, *(source.path for source in (read_script(script) if script else []))]
    if len(names) != 2:
        raise click.UsageError(f"expected an edit script and a model list, but got {len(names)} arguments")
    edit_script, model_list = names
    config = options.load_config(configs)
    hmms = load_models(
        mmfs, model_list, model_dir, model_ext, config, transform_folders=transform_dirs, allow_blank=True
    )
    edited = edit_models(hmms, edit_script, config=config, drop_aliases=drop_aliases)
    for line in edited.shown:
        click.echo(line)
    save_edited(edited, out_dir, binary, out_ext, out_mmf)
