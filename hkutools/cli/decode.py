"""decode: Viterbi recognition with a word network, N-best lists, lattices and forced alignment."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from hkutools.cli import decode_adapt, decode_options, decode_transforms, decode_tune, decode_vts, options, speech
from hkutools.cli.base import OptionalValue, command
from hkutools.cli.option_groups import option_group
from hkutools.errors import log
from hkutools.pipeline.session_transforms import SessionTransforms
from hkutools.search.options import Request, SearchOptions
from hkutools.training.adaptation.per_utterance import OnlineMapping, Vts

if TYPE_CHECKING:
    from hkutools.pipeline.decode import Adaptation, DecodingTask
    from hkutools.pipeline.decode_output import Formatted, Output, Tracer

_REFUSED = dict.fromkeys(["-j", "-K"], "estimating transforms while decoding; use mllr-adapt")
_FORM_OF_OUTPUT = ("out_ext", "out_format", "models", "states", "flags", "nbest", "lattice_ext")


@dataclass(frozen=True)
class _TaskOptions:
    """The options that say which word strings are searched."""

    network: str | None  # "" for each utterance's lattice, and None for forced alignment
    align: bool
    boundary: str | None

    def check(self) -> None:
        """As in HVite, -w with a file wins over -a, and with neither the utterances are aligned."""
        if self.align and self.network == "":
            raise click.UsageError("give either -a to align transcripts, or -w alone to search lattices")
        if self.align and self.network:
            log.warning("-a has no effect, as -w gives a network")
        if self.boundary and self.network is not None:
            log.warning("-b has no effect with -w")
        if self.network and speech.labels_given():
            log.warning("-I, -L and -X have no effect, as -w gives a network")
        if self.network == "" and speech.given("mlfs"):
            log.warning("-I has no effect, as -w alone reads lattices from files")


@dataclass(frozen=True)
class _OutputOptions:
    """The options that say what is written."""

    out_mlf: str | None
    out_dir: str | None
    out_ext: str
    out_format: str | None
    models: bool
    states: bool
    flags: str
    nbest: decode_options.NBest
    ignore: tuple[str, ...]
    lattice_ext: str | None
    lattice_fields: str

    def check(self, is_tuning: bool) -> None:
        if self.ignore and self.nbest.strings == 1 and not is_tuning:
            raise click.UsageError("--ignore needs -n I N or --tune")
        if self.lattice_ext is None:
            if speech.given("lattice_fields"):
                log.warning("-q has no effect without -z")
        elif self.nbest.tokens == 1:
            log.warning("-z writes no lattices without -n; add -n 4, say")
        elif self.out_dir == "*":
            raise click.UsageError("-z writes files into the folder of -l, so that cannot be '*'")
        elif self.lattice_ext == self.out_ext and self.out_mlf is None:
            raise click.UsageError("the labels would overwrite the lattices; give -y and -z different extensions")
        elif self.nbest.strings > 1:
            log.warning("with -z, the labels hold only the best string")

    def output(self, inputs: speech.Inputs, pronunciation_scale: float) -> Output:
        from hkutools.formats.slf.writer import check_fields
        from hkutools.pipeline.decode_output import Output
        from hkutools.search.labels import LabelFormat

        check_fields(self.lattice_fields)
        flags = decode_options.output_flags(self.flags)
        writing = decode_options.label_writing(inputs.config, self.out_format, self.out_mlf, flags, self.nbest.strings)
        return Output(
            labels=LabelFormat(self.models, self.states, flags, writing, pronunciation_scale),
            mlf=self.out_mlf,
            folder=self.out_dir,
            extension=self.out_ext,
            lattice_folder=self.out_dir,
            lattice_extension=self.lattice_ext and inputs.config.output_path("HNETOFILTER", self.lattice_ext),
            lattice_fields=self.lattice_fields,
        )

    def request(self, output: Output) -> Request:
        return Request(
            level=output.labels.level,
            nbest=self.nbest.strings,
            lattice=self.lattice_ext is not None and self.nbest.tokens > 1,
            lattice_models=self.models,
            ignored=self.ignore,
            predecessors=self.nbest.tokens,
        )


_task = option_group(
    "task_options",
    _TaskOptions,
    click.option(
        "-w",
        "--network",
        cls=OptionalValue,
        metavar="[FILE]",
        help="Recognise with this word network. With no file, use each utterance's lattice, found by -L and -X.",
    ),
    click.option(
        "-a", "--align", is_flag=True, help="Force-align each utterance with its transcript; the default without -w."
    ),
    click.option("-b", "--boundary", metavar="WORD", help="With -a, put this word at both ends of each transcript."),
    speech.label_files,
)
_output = option_group(
    "output_options",
    _OutputOptions,
    decode_options.label_files,
    click.option("-m", "--models", is_flag=True, help="Write a label for each model."),
    click.option("-f", "--states", is_flag=True, help="Write a label for each state."),
    click.option(
        "-o",
        "--output",
        "flags",
        default="",
        metavar="FLAGS",
        help="Leave out Scores, Times, Words, Models or conteXts; Normalise scores; Centre times.",
    ),
    decode_options.nbest(
        "Write the N best word strings, which are exact whatever I is. In a lattice, up to I words precede each word.",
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
        help="Fields of the lattices: words on Arcs; Binary; times; variants; acoustic, language and"
        " pronunciation (r) scores; models (d), with their durations (m) and scores (n).",
    ),
)
# HVite takes these, and with files and ordinary mixtures they change nothing there either.
_no_effect = speech.together(
    click.option("-c", "--tied-mixture-beam", type=options.NON_NEGATIVE, hidden=True, expose_value=False),
    click.option("-e", "--save-live-output", is_flag=True, hidden=True, expose_value=False),
    click.option("-g", "--replay", is_flag=True, hidden=True, expose_value=False),
    click.option("-B", "--binary", is_flag=True, hidden=True, expose_value=False),
)
_NO_EFFECT = {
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
@decode_options.search
@decode_tune.options
@speech.mapping_option()
@decode_adapt.options
@decode_transforms.options()
@decode_vts.options
@_no_effect
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    dictionary_file: str,
    task_options: _TaskOptions,
    output_options: _OutputOptions,
    search_options: SearchOptions,
    tuning: decode_tune.Tuning | None,
    online_mapping: OnlineMapping | None,
    transforms: SessionTransforms | None,
    vts: Vts | None,
) -> None:
    """Recognise speech with a word network, or force-align it with its transcripts, as HVite does."""
    task_options.check()
    for name, warning in _NO_EFFECT.items():
        if speech.given(name):
            log.warning("%s", warning)
    output_options.check(is_tuning=tuning is not None)
    if tuning and task_options.network is None:
        raise click.UsageError("--tune needs -w, as a forced alignment has no word errors")
    if len([*filter(None, (online_mapping, transforms, vts))]) > 1:
        raise click.UsageError("give only one of --adapt, --vts and -k")

    from hkutools.pipeline import decode_output

    output = output_options.output(inputs, search_options.pronunciation_scale)
    request = output_options.request(output)
    adaptation = online_mapping or transforms or vts
    task = _prepare(inputs, dictionary_file, task_options, search_options, request, adaptation)
    tracer = _start_trace(inputs, task)
    if tuning:
        _tune(inputs, task, output, tuning, tracer)
        return
    results = _traced(decode_output.formatted(task.corpus(inputs), task, output, inputs.config, tracer))
    transcripts = task.items if task_options.network is None else None
    decode_output.save(decode_output.without_failures(results, transcripts), output)


def _prepare(
    inputs: speech.Inputs,
    dictionary_file: str,
    wanted: _TaskOptions,
    search_options: SearchOptions,
    request: Request,
    adaptation: Adaptation | None,
) -> DecodingTask:
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.slf.networks import read_slf
    from hkutools.pipeline.decode import alignment_task, network_task

    dictionary = read_dictionary(inputs.config.input_path("HDICTFILTER", dictionary_file))
    speech.check_ignored(request.ignored, dictionary)
    if wanted.network is None:
        return alignment_task(inputs, dictionary, search_options, adaptation, wanted.boundary).with_request(request)
    network = read_slf(inputs.config.input_path("HNETFILTER", wanted.network)) if wanted.network else None
    return network_task(inputs, dictionary, network, search_options, adaptation).with_request(request)


def _tune(
    inputs: speech.Inputs, task: DecodingTask, output: Output, tuning: decode_tune.Tuning, tracer: Tracer | None
) -> None:
    from hkutools.evaluation.tuning import table
    from hkutools.formats.labels.dialects import LabelReading
    from hkutools.formats.labels.store import LabelStore
    from hkutools.pipeline import decode_output
    from hkutools.pipeline.decode_tuning import tune

    tuned = tune(
        inputs,
        task,
        output,
        LabelStore([tuning.references], reading=LabelReading.from_config(inputs.config, inputs.label_format)),
        scales=tuning.scales or [task.decoding.decoder.options.grammar_scale],
        penalties=tuning.penalties,
        step=tuning.penalty_step,
        tracer=tracer,
    )
    results = list(decode_output.without_failures(_traced(tuned.results), None))
    if output.mlf is not None or output.folder is not None:
        decode_output.save(results, output)
    elif any(map(speech.given, _FORM_OF_OUTPUT)):
        log.warning("--tune writes no labels or lattices without -i or -l, so their options have no effect")
    click.echo("\n".join(table(tuned.trials, tuned.best)))


def _start_trace(inputs: speech.Inputs, task: DecodingTask) -> Tracer | None:
    """If -T, or failing that the key TRACE, has bit 1 set, print the trace's opening and return its formatter."""
    level: int = click.get_current_context().meta["hku.trace"]
    if not speech.given("trace"):
        level = inputs.config.integer("TRACE", 0, "HVITE")
    if not level & 1:
        return None

    from hkutools.cli import decode_trace

    click.echo(decode_trace.opening(inputs.hmms, task.decoding), nl=False)
    return decode_trace.utterance


def _traced(results: Iterable[Formatted]) -> Iterator[Formatted]:
    for result in results:
        if result.trace:
            click.echo(result.trace, nl=False)
        yield result
