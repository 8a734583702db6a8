"""mllr-adapt: a linear transform for each session."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options, speech, transform_options
from hkutools.cli.base import command
from hkutools.pipeline.transforms import InputTransforms
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.pipeline.pass_alignment import Words

_KINDS = {"cmllr": "CMLLR", "means": "MLLRMEAN"}
# Where one of these is not given, the stage chooses by the kind and the configuration.
_OF_ESTIMATION = ("form", "classes", "min_frames", "prior", "variances", "iterations")


@command(
    "mllr-adapt",
    "mllr-adapt -C cfg -S test.scp -H hmm/models -h '*/%%%_*' -w net --dictionary dict -K xforms mllr hmmlist\n"
    "decode -C cfg -S test.scp -H hmm/models -h '*/%%%_*' -k -J xforms mllr -w net -i out.mlf dict hmmlist",
    {"-M": "saving adapted models; use -K, and decode -k"},
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@transform_options.folder_option(
    "-K", "--out-transforms", positionals=1, required=True, help="Folder for the transforms, and their extension."
)
@click.option("-B", "--binary", is_flag=True, help="Write the transforms in binary form.")
@click.option("-z", "--one-file", metavar="NAME", help="Write all the transforms to one file, which -H loads.")
@speech.label_files
@click.option("-w", "--network", metavar="FILE", help="Adapt on what this word network recognises, not on labels.")
@click.option("--dictionary", metavar="FILE", help="For -w; without -w, it makes the labels words and not models.")
@speech.search_weights
@speech.beam
@transform_options.most_utterances
@click.option(
    "--iterations",
    type=options.COUNT,
    default=1,
    show_default=True,
    help="Passes, each of which recognises or aligns with the last one's transform.",
)
@click.option(
    "--kind",
    type=click.Choice(list(_KINDS)),
    help="Transform the features, or the means.  [default: cmllr; means if any of the next five options is given]",
)
@click.option(
    "--form",
    type=click.Choice(transform_options.FORMS),
    default="block",
    help="The richest form; a session with little data gets a simpler one.  [default: block; full for cmllr]",
)
@click.option(
    "--classes",
    type=click.IntRange(1, 1024),
    default=8,
    help="Leaves of the regression tree; 1 gives a global transform.  [default: 8; 1 for cmllr]",
)
@click.option(
    "--min-frames",
    type=options.NON_NEGATIVE,
    default=700,
    show_default=True,
    help="Frames that a node of the tree needs for a transform.",
)
@click.option(
    "--prior",
    type=options.Finite(0, 1e9),
    default=200,
    show_default=True,
    metavar="FRAMES",
    help="Pull each transform towards its parent's; 0 is maximum likelihood, as in HERest.",
)
@click.option("--variances", is_flag=True, help="With the means, also scale the variances, as MLLRDIAGCOV does.")
@click.option("-u", "--update", type=click.Choice(["a"]), expose_value=False, help="HERest's flag for adapting.")
@speech.mapping_option()
@transform_options.with_transforms
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    transforms: InputTransforms,
    out_transforms: str,
    binary: bool,
    one_file: str | None,
    beam: Beam,
    kind: str | None,
    max_utterances: int,
    **values: Any,
) -> None:
    """Estimate a CMLLR or MLLR transform for each speaker or session, from transcripts or by recognising.

    A configuration with HERest's keys for adaptation brings HERest's defaults in place of those shown.
    """
    folder, extension = transform_options.folder_and_extension(out_transforms)
    words = _words(values)

    from hkutools.pipeline import adapt as stage
    from hkutools.pipeline.pass_alignment import Alignment

    estimation = stage.Estimation(
        kind=_KINDS[kind] if kind else None,
        most_utterances=max_utterances or None,
        **{name: values[name] for name in _OF_ESTIMATION if speech.given(name)},
    )
    adapting = stage.adapt(inputs, Alignment(beam, transforms=transforms), estimation, words)
    fit, forms = stage.save(inputs, adapting, stage.Output(folder, extension, binary, one_file))
    counts = (f"{forms[form]} with {form} transforms" for form in (*transform_options.FORMS, "no") if forms[form])
    click.echo(f"{forms.total()} sessions: {', '.join(counts)}")
    click.echo(f"average log prob per frame before the last update = {fit.per_frame:e} over {fit.frames} frames")


def _words(values: dict[str, Any]) -> Words | None:
    network, dictionary = values["network"], values["dictionary"]
    if network and speech.labels_given():
        raise click.UsageError("give either labels (-I, -L, -X) or -w, which reads none")
    if not dictionary:
        if any(map(speech.given, ("network", "penalty", "grammar_scale", "pronunciation_scale"))):
            raise click.UsageError("-w, -p, -s and -r need --dictionary")
        return None

    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.slf.networks import read_slf
    from hkutools.pipeline.pass_alignment import Words
    from hkutools.search.graph.expansion import Weights

    weights = Weights(values["grammar_scale"], values["penalty"], values["pronunciation_scale"])
    return Words(read_dictionary(dictionary), read_slf(network) if network else None, weights)
