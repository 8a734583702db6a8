"""mllr-adapt: a transform of the means for each session."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options, speech, transform_options
from hkutools.cli.base import command
from hkutools.errors import HkuError, log
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.adaptation.mllr import Regression
    from hkutools.adaptation.transforms import TransformFolders
    from hkutools.search.decoder import Decoder

_REFUSED = {
    "-B": "binary transforms",
    "-E": "estimating on top of a parent transform",
    "-l": "a limit on each session's files; shorten the list",
    "-M": "saving adapted models; use -K, and decode -k",
    "-z": "all the transforms in one file",
    **speech.OTHER_FORMATS,
}


@command(
    "mllr-adapt",
    "mllr-adapt -C cfg -S test.scp -H hmm/models -h '*/%%%_*' -w net --dictionary dict -K xforms mllr hmmlist\n"
    "decode -C cfg -S test.scp -H hmm/models -h '*/%%%_*' -k -J xforms mllr -w net -i out.mlf dict hmmlist",
    _REFUSED,
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@transform_options.sessions
@transform_options.folder_option(
    "-K", "--out-transforms", positionals=1, required=True, help="Folder for the transforms, and their extension."
)
@speech.label_files
@click.option("-w", "--network", metavar="FILE", help="Adapt on what this word network recognises, not on labels.")
@click.option("--dictionary", metavar="FILE", help="For -w; without -w, it makes the labels words and not models.")
@speech.search_weights
@speech.beam
@click.option("--iterations", type=options.COUNT, default=1, show_default=True,
              help="Passes, each of which recognises or aligns with the last one's transform.")  # fmt: skip
@click.option("--form", type=click.Choice(transform_options.FORMS), default="block", show_default=True,
              help="The richest form of transform; a session with little data gets a simpler one.")  # fmt: skip
@click.option("--classes", type=click.IntRange(1, 1024), default=8, show_default=True,
              help="Leaves of the regression tree; 1 gives a global transform.")  # fmt: skip
@click.option("--min-frames", type=options.NON_NEGATIVE, default=700, show_default=True,
              help="Frames that a node of the tree needs for a transform.")  # fmt: skip
@click.option("--prior", type=options.Finite(0, 1e9), default=200, show_default=True, metavar="FRAMES",
              help="Pull each transform towards its parent's; 0 is maximum likelihood, as in HERest.")  # fmt: skip
@click.option("--variances", is_flag=True, help="Also scale the variances, as MLLRDIAGCOV does.")
@click.option("-a", "--use-transforms", is_flag=True, help="Make the first pass with the transforms in -J.")
@transform_options.folder_option(
    "-J", "--transform-dir", "transform_dirs", positionals=1, multiple=True,
    help="Folder of base classes, trees or transforms, and the transforms' extension; may be repeated.",
)  # fmt: skip
@click.option("-u", "--update", type=click.Choice(["a"]), expose_value=False, help="HERest's flag for adapting.")
@speech.mapping_option()
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    session_mask: str | None,
    session_table: str | None,
    out_transforms: str,
    beam: Beam,
    iterations: int,
    variances: bool,
    use_transforms: bool,
    transform_dirs: tuple[str, ...],
    **values: Any,
) -> None:
    """Estimate MLLR transforms for each speaker or session, from transcripts or by recognising.

    A configuration with HERest's keys for adaptation brings HERest's defaults in place of those shown.
    """
    if use_transforms and not transform_dirs:
        raise click.UsageError("-a needs -J DIR [EXT], the folder of the transforms")
    folder, extension = transform_options.folder_and_extension(out_transforms)
    decoder, transcripts = _supervision(inputs, beam, values)

    from hkutools.adaptation.mllr_config import MODULES
    from hkutools.adaptation.mllr_sessions import Adaptation, adapt_sessions
    from hkutools.adaptation.sessions import file_name
    from hkutools.formats.files import write_bytes
    from hkutools.search.acoustics import Acoustics
    from hkutools.training.statistics import Fit

    hmms, names = inputs.hmms, transform_options.session_names(inputs, session_mask, session_table)
    folders = transform_options.input_folders(inputs, transform_dirs)
    if use_transforms:
        folders.check(names)
    regression, beside = _regression(inputs, folders, use_transforms, values)
    if taken := {regression.tree.base, *beside} & {file_name(name, extension) for name in names}:
        raise HkuError(f"{min(taken)} would name both a transform and its classes; give -K another extension")
    variances = variances or inputs.config.flag("MLLRDIAGCOV", False, MODULES)
    start = folders if use_transforms else None
    job = Adaptation(hmms, Acoustics.of(hmms), regression, beam, decoder, iterations, variances, start, extension)

    fit, forms = Fit(), Counter[str]()
    waiting = dict(beside)
    for outcome in adapt_sessions(job, inputs.corpus(), names, transcripts):
        fit.add(outcome.fit)
        forms[min(outcome.forms, key=transform_options.FORMS.index, default="no")] += 1
        log.debug("%s: %d frames, %s", outcome.name, outcome.fit.frames, " ".join(outcome.forms) or "no transform")
        waiting[outcome.name] = outcome.data
        while fit.frames and waiting:  # nothing is written until some utterance has had a path
            name = next(iter(waiting))
            write_bytes(os.path.join(folder, name), waiting.pop(name))
    fit.report_skipped()
    counts = ", ".join(
        f"{forms[form]} with {form} transforms" for form in (*transform_options.FORMS, "no") if forms[form]
    )
    click.echo(f"{forms.total()} sessions: {counts}")
    click.echo(f"average log prob per frame before the last update = {fit.per_frame:e} over {fit.frames} frames")


def _supervision(inputs: speech.Inputs, beam: Beam, values: dict[str, Any]) -> tuple[Decoder | None, Sequence[Any]]:
    """The decoder, if words are involved, and each utterance's transcript, unless it is to be recognised."""
    network, dictionary_file = values["network"], values["dictionary"]
    if network and speech.labels_given():
        raise click.UsageError("give either labels (-I, -L, -X) or -w, which reads none")
    if not dictionary_file and any(map(speech.given, ("network", "penalty", "grammar_scale", "pronunciation_scale"))):
        raise click.UsageError("-w, -p, -s and -r need --dictionary")

    from hkutools.corpus.transcripts import model_chains
    from hkutools.formats.dictionary import read_dictionary
    from hkutools.formats.slf import read_slf
    from hkutools.search.decoder import Limits
    from hkutools.search.graph import Weights
    from hkutools.search.recognition import make_decoder, word_transcripts

    if not dictionary_file:
        return None, model_chains(inputs.sources, inputs.labels, inputs.hmms)
    dictionary = read_dictionary(dictionary_file)
    words = [] if network else word_transcripts(inputs.sources, inputs.labels, dictionary)
    weights = Weights(values["grammar_scale"], values["penalty"], values["pronunciation_scale"])
    net = read_slf(network) if network else None
    return make_decoder(inputs.hmms, dictionary, net, words, inputs.config, weights, Limits(beam)), words


def _regression(
    inputs: speech.Inputs, folders: TransformFolders, use_transforms: bool, values: dict[str, Any]
) -> tuple[Regression, dict[str, bytes]]:
    """The estimator, and the files of the tree if it was built here. An option wins over the configuration."""
    from hkutools.adaptation.mllr import MllrRules, Regression
    from hkutools.adaptation.mllr_config import MODULES, configured_rules, configured_tree, follows_herest
    from hkutools.adaptation.regression_tree import build_tree

    hmms, herest = inputs.hmms, follows_herest(inputs.config)
    chosen = {name: values[name] for name in ("form", "min_frames", "prior") if speech.given(name) or not herest}
    rules = replace(configured_rules(inputs.config, hmms.size) if herest else MllrRules(), **chosen)
    if rules.form == "bias" and not rules.offset:
        raise click.UsageError("--form bias with USEBIAS = F leaves nothing to estimate")
    named = folders.folders or any(inputs.config.find(key, MODULES) for key in ("BASECLASS", "REGTREE"))
    if herest and named and not speech.given("classes"):
        return Regression(hmms, configured_tree(inputs.config, folders), rules), {}
    if folders.folders and not use_transforms:
        raise click.UsageError("-J needs -a, or classes named by BASECLASS or REGTREE in the configuration")
    one = herest and not speech.given("classes") and inputs.config.text("ADAPTKIND", "", MODULES).upper() != "TREE"
    tree = build_tree(hmms, 1 if one else values["classes"])
    return Regression(hmms, tree, rules), tree.files(hmms)
