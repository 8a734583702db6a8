"""mllr-adapt: speaker adaptation by CMLLR (fMLLR) or MLLR."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import options, speech, transform_options
from hkutools.cli.base import command
from hkutools.pipeline.transforms import InputTransforms
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.pipeline.pass_alignment import WordLevel

_KINDS = {"cmllr": "CMLLR", "means": "MLLRMEAN"}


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
@click.option("-w", "--network", metavar="FILE", help="Adapt unsupervised, by decoding with this word network.")
@click.option("--dictionary", metavar="FILE", help="For -w, or else for labels that are words and not models.")
@speech.search_weights
@speech.beam
@transform_options.most_utterances
@click.option(
    "--iterations",
    type=options.COUNT,
    default=1,
    show_default=True,
    help="Number of passes; each decodes or aligns with the previous pass's transform.",
)
@click.option(
    "--kind",
    type=click.Choice(list(_KINDS)),
    help="CMLLR, or MLLR of the means.  [default: cmllr; means if any of the next five options is given]",
)
@click.option(
    "--form",
    type=click.Choice(transform_options.FORMS),
    default="block",
    help="Structure of the matrices; a speaker with little data gets a simpler one.  [default: block; full for cmllr]",
)
@click.option(
    "--classes",
    type=click.IntRange(1, 1024),
    default=8,
    help="Leaves of the regression class tree; 1 gives a global transform.  [default: 8; 1 for cmllr]",
)
@click.option(
    "--min-frames",
    type=options.NON_NEGATIVE,
    default=700,
    show_default=True,
    help="Occupancy threshold: the frames that a node of the tree needs for a transform.",
)
@click.option(
    "--prior",
    type=options.Finite(0, 1e9),
    default=200,
    show_default=True,
    metavar="FRAMES",
    help="Weight of a prior that smooths each transform towards its parent node's; 0 is none, as in HERest.",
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
    network: str | None,
    dictionary: str | None,
    penalty: float,
    grammar_scale: float,
    pronunciation_scale: float,
    beam: Beam,
    max_utterances: int,
    iterations: int,
    kind: str | None,
    form: str,
    classes: int,
    min_frames: float,
    prior: float,
    variances: bool,
) -> None:
    """Estimate a CMLLR (fMLLR) or MLLR transform for each speaker: supervised, or unsupervised with -w.

    A configuration with HERest's keys for adaptation brings HERest's defaults in place of those shown.
    """
    folder, extension = transform_options.folder_and_extension(out_transforms)
    if network and speech.labels_given():
        raise click.UsageError("give either labels (-I, -L, -X) or -w, which reads none")
    if not dictionary and any(map(speech.given, ("network", "penalty", "grammar_scale", "pronunciation_scale"))):
        raise click.UsageError("-w, -p, -s and -r need --dictionary")

    from hkutools.pipeline.adapt import estimate_transforms
    from hkutools.pipeline.pass_alignment import AlignmentSettings
    from hkutools.training.adaptation.request import TransformRequest
    from hkutools.training.adaptation.saving import TransformOutput, save_transforms

    dictionary = dictionary and inputs.config.input_path("HDICTFILTER", dictionary)
    network = network and inputs.config.input_path("HNETFILTER", network)
    words = _word_level(dictionary, network, grammar_scale, penalty, pronunciation_scale) if dictionary else None
    # What is not given depends on the kind of transform and on the configuration.
    request = TransformRequest(
        kind=_KINDS[kind] if kind else None,
        form=form if speech.given("form") else None,
        classes=classes if speech.given("classes") else None,
        min_frames=min_frames if speech.given("min_frames") else None,
        prior=prior if speech.given("prior") else None,
        variances=variances,
        iterations=iterations,
        max_utterances=max_utterances or None,
    )
    estimated = estimate_transforms(inputs, AlignmentSettings(beam, transforms=transforms), request, words)
    likelihood, forms = save_transforms(estimated, TransformOutput(folder, extension, binary, one_file), inputs.config)
    counts = (f"{forms[name]} with {name} transforms" for name in (*transform_options.FORMS, "no") if forms[name])
    click.echo(f"{forms.total()} sessions: {', '.join(counts)}")
    average = f"{likelihood.per_frame:e} over {likelihood.frames} frames"
    click.echo(f"average log prob per frame before the last update = {average}")


def _word_level(
    dictionary: str, network: str | None, grammar_scale: float, penalty: float, pronunciation_scale: float
) -> WordLevel:
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.slf.networks import read_slf
    from hkutools.pipeline.pass_alignment import WordLevel
    from hkutools.search.options import SearchOptions

    weights = SearchOptions(grammar_scale, penalty, pronunciation_scale)
    return WordLevel(read_dictionary(dictionary), read_slf(network) if network else None, weights)
