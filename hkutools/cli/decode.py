"""decode: Viterbi recognition, N-best lists, lattices and forced alignment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import decode_adapt, decode_options, decode_transforms, decode_tune, decode_vts, options, speech
from hkutools.cli.base import OptionalValue, command
from hkutools.errors import log

if TYPE_CHECKING:
    from hkutools.pipeline.decode import Search
    from hkutools.pipeline.decode_adapters import Adaptation

_REFUSED = dict.fromkeys(["-j", "-K"], "estimating transforms while decoding; use mllr-adapt")

_task = speech.together(
    click.option(
        "-w",
        "--network",
        cls=OptionalValue,
        metavar="[FILE]",
        help="Recognise with this word network. With no file, use each utterance's lattice, found by -L and -X.",
    ),
    click.option("-a", "--align", is_flag=True, help="Align each utterance with its transcript; the default."),
    click.option("-b", "--boundary", metavar="WORD", help="With -a, put this word at both ends of each transcript."),
    speech.label_files,
)
_output = speech.together(
    click.option("-i", "--out-mlf", metavar="FILE", help="Write one MLF in place of a label file for each input."),
    click.option("-l", "--out-dir", metavar="DIR", help="Folder of the output; '*' makes patterns in an MLF."),
    click.option("-y", "--out-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the labels."),
    click.option("-P", "--out-format", metavar="FORMAT", help="Write HTK, TIMIT or ESPS labels."),
    click.option("-m", "--models", is_flag=True, help="Label each model."),
    click.option("-f", "--states", is_flag=True, help="Label each state."),
    click.option(
        "-o",
        "--output",
        default="",
        metavar="FLAGS",
        help="Leave out Scores, Times, Words, Models or conteXts; Normalise scores; Centre times.",
    ),
    decode_options.nbest(
        "Write the N best strings, which are exact whatever I is. In a lattice, I words may precede each one.",
    ),
    click.option(
        "--ignore",
        multiple=True,
        metavar="WORD",
        help="A word that does not tell N-best strings apart, and that --tune does not score; may be repeated.",
    ),
    click.option("-z", "--lattice-ext", metavar="EXT", help="With -n I, write lattices with this extension."),
    click.option(
        "-q",
        "--lattice-fields",
        default="tvaldmn",
        show_default=True,
        metavar="FLAGS",
        help="Words on Arcs; Binary; times; variants; acoustic, language and pronunciation (r) scores;"
        " models (d), with their durations (m) and scores (n).",
    ),
)
# HVite takes these, and with files and ordinary mixtures they change nothing there either.
_idle = speech.together(
    click.option("-c", "--tied-mixture-beam", type=options.NON_NEGATIVE, hidden=True),
    click.option("-e", "--save-live-output", is_flag=True, hidden=True),
    click.option("-g", "--replay", is_flag=True, hidden=True),
    click.option("-B", "--binary", is_flag=True, hidden=True),
)
_IDLE = {
    "tied_mixture_beam": "-c has no effect, as it prunes only tied mixtures",
    "save_live_output": "-e has no effect, as it is for live audio",
    "replay": "-g has no effect, as it is for live audio",
    "binary": "-B has no effect, as no transforms are written",
}


@command("decode", "decode -C cfg -S test.scp -H hmm/models -w net -l '*' -i out.mlf dict hmmlist", _REFUSED)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@_task
@_output
@speech.search_weights
@speech.pruning
@decode_tune.options
@speech.mapping_option()
@decode_adapt.options
@decode_transforms.options()
@decode_vts.options
@_idle
@speech.with_inputs
def main(inputs: speech.Inputs, **values: Any) -> None:
    """Recognise speech, or align it with its transcripts, as HVite does."""
    _check_task(values)
    _check_output(values)
    _check_tuning(values)
    adaptation = _adaptation(values)

    from hkutools.pipeline import decode_output
    from hkutools.pipeline.decode import prepare

    output = decode_options.output_settings(inputs, values)
    search = _search(values, adaptation)
    trace = _print if _traced(inputs) else None
    if values["tune"] is None:
        decode_output.save(decode_output.formatted(inputs, search, prepare(inputs, search), output, trace), output)
        return

    from hkutools.evaluation.tuning import table
    from hkutools.formats.labels.dialects import LabelReading
    from hkutools.formats.labels.store import LabelStore
    from hkutools.pipeline.decode_tuning import tune

    tuned = tune(
        inputs,
        search,
        output,
        LabelStore([values["tune"]], reading=LabelReading.from_config(inputs.config, inputs.label_format)),
        scales=values["scales"] or [values["grammar_scale"]],
        penalties=values["penalties"],
        step=values["penalty_step"],
        traced=trace is not None,
    )
    results = list(decode_output.with_paths(inputs, search, prepare(inputs, search), tuned.results, trace))
    if output.mlf is not None or output.folder is not None:
        decode_output.save(results, output)
    click.echo("\n".join(table(tuned.trials, tuned.best)))


def _check_tuning(values: dict[str, Any]) -> None:
    if values["tune"] is None:
        if any(map(speech.given, ("scales", "penalties", "penalty_step"))):
            raise click.UsageError(
                "--scales, --penalties and --penalty-step need the references; give them with --tune"
            )
    elif values["network"] is None:
        raise click.UsageError("--tune needs -w, as a forced alignment has no word errors")
    elif values["penalties"] and speech.given("penalty_step"):
        raise click.UsageError("give either --penalties or --penalty-step")


def _check_task(values: dict[str, Any]) -> None:
    """As in HVite, -w with a file wins over -a, and with neither the utterances are aligned."""
    network = values["network"]
    if values["align"] and network == "":
        raise click.UsageError("give either -a to align transcripts, or -w alone to search lattices")
    if values["align"] and network:
        log.warning("-a has no effect, as -w gives a network")
    if values["boundary"] and network is not None:
        log.warning("-b has no effect with -w")
    if network and speech.labels_given():
        log.warning("-I, -L and -X have no effect, as -w gives a network")
    if network == "" and speech.given("mlfs"):
        log.warning("-I has no effect, as -w alone reads lattices from files")
    for name, warning in _IDLE.items():
        if speech.given(name):
            log.warning("%s", warning)


def _check_output(values: dict[str, Any]) -> None:
    tokens, count = values["nbest"]
    if values["ignore"] and count == 1 and values["tune"] is None:
        raise click.UsageError("--ignore needs -n I N or --tune")
    if values["lattice_ext"] is None:
        if speech.given("lattice_fields"):
            log.warning("-q has no effect without -z")
    elif tokens == 1:
        log.warning("-z writes no lattices without -n; add -n 4, say")
    elif values["out_dir"] == "*":
        raise click.UsageError("-z writes files into the folder of -l, so that cannot be '*'")
    elif values["lattice_ext"] == values["out_ext"] and values["out_mlf"] is None:
        raise click.UsageError("the labels would overwrite the lattices; give -y and -z different extensions")
    elif count > 1:
        log.warning("with -z, the labels hold only the best string")


def _adaptation(values: dict[str, Any]) -> Adaptation | None:
    asked = (module.settings(values) for module in (decode_adapt, decode_transforms, decode_vts))
    adaptations = [settings for settings in asked if settings is not None]
    if len(adaptations) > 1:
        raise click.UsageError("give only one of --adapt, --vts and -k")
    return adaptations[0] if adaptations else None


def _search(values: dict[str, Any], adaptation: Adaptation | None) -> Search:
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.slf.networks import read_slf
    from hkutools.pipeline.decode import Search
    from hkutools.search.graph.expansion import Weights

    dictionary = read_dictionary(values["dictionary_file"])
    speech.check_ignored(values["ignore"], dictionary)
    network = values["network"]
    tokens, count = values["nbest"]
    lattices = values["lattice_ext"] is not None and tokens > 1
    return Search(
        dictionary,
        network=read_slf(network) if network else None,
        align=network is None,
        network_files=network == "",
        boundary=values["boundary"],
        weights=Weights(values["grammar_scale"], values["penalty"], values["pronunciation_scale"]),
        beam=values["beam"],
        word_beam=values["word_beam"],
        max_models=values["max_models"],
        count=1 if lattices else count,
        ignored=values["ignore"],
        lattice_tokens=tokens if lattices else 0,
        lattice_models=values["models"],
        adaptation=adaptation,
    )


def _traced(inputs: speech.Inputs) -> bool:
    """Whether -T, or failing that the key TRACE, has the bit that asks for each utterance's score."""
    level: int = click.get_current_context().meta["hku.trace"]
    if not speech.given("trace"):
        level = inputs.config.integer("TRACE", 0, "HVITE")
    return bool(level & 1)


def _print(text: str) -> None:
    click.echo(text, nl=False)
