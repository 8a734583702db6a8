"""The stage that decodes a corpus with either decoder: recognition, N-best lists, lattices and forced alignment."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from hkutools.data.batch import Batch
from hkutools.data.corpus import BATCH_UTTERANCES, Corpus
from hkutools.errors import HkuError
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import output_name
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.mask import masked
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.session_transforms import SessionTransforms
from hkutools.runtime.files import PathLike
from hkutools.search.decoder import BatchDecoder, Constraint
from hkutools.search.options import Request, SearchOptions
from hkutools.search.results import Result
from hkutools.training.adaptation.per_utterance import OnlineMapping, Vts

# A call uses only one of the decoders, and the other's modules would slow its start.
if TYPE_CHECKING:
    from hkutools.formats.slf.networks import WordNetwork
    from hkutools.language.ngram import NgramModel
    from hkutools.search.graph.decoder import GraphDecoder
    from hkutools.search.ngram.decoder import NgramDecoder

_MAX_MISSING_LISTED = 20
_NGRAM_BATCH_UTTERANCES = 8  # few enough to keep all the workers busy


type Adaptation = OnlineMapping | Vts | SessionTransforms


class DecodingTask(NamedTuple):
    """A decoder that is ready to run over a corpus.

    If it has no `items` and no session transforms, it serves any inputs that have the same models.
    """

    decoding: BatchDecoder[Any]
    items: Sequence[Any] = ()  # each utterance's transcript or lattice file, if `decoding` has a constraint
    mapped: bool = True  # whether features go through the mapping before they reach `decoding`
    batch_utterances: int = BATCH_UTTERANCES

    def with_request(self, request: Request) -> DecodingTask:
        """The same task, but returning other results."""
        return self._replace(decoding=replace(self.decoding, request=request))

    def corpus(self, inputs: Inputs, **more: Any) -> Corpus:
        """The inputs as the batches that the decoder takes. `more` sets further fields of the `Corpus`."""
        return inputs.corpus(mapped=self.mapped, batch_utterances=self.batch_utterances, **more)


def network_task(
    inputs: Inputs,
    dictionary: Dictionary,
    network: WordNetwork | None,
    options: SearchOptions,
    adaptation: Adaptation | None = None,
) -> DecodingTask:
    """Prepare recognition with a word network, or if that is None with each utterance's lattice as its network."""
    from hkutools.search.graph.building import NetworkFiles, make_decoder

    names = [] if network else [inputs.labels.label_name(source.name) for source in inputs.sources]
    files = _existing(names, inputs.config)
    options = replace(options, partial=inputs.config.flag("FORCEOUT", False))
    decoder = make_decoder(inputs.hmms, dictionary, network, [], inputs.config, options)
    return _graph_task(inputs, decoder, None if network else NetworkFiles(dictionary), files, adaptation)


def alignment_task(
    inputs: Inputs,
    dictionary: Dictionary,
    options: SearchOptions,
    adaptation: Adaptation | None = None,
    boundary: str | None = None,
) -> DecodingTask:
    """Prepare forced alignment with the inputs' transcripts, with any `boundary` word added at both ends of each."""
    from hkutools.search.graph.building import ForcedAlignment, make_decoder, word_transcripts

    transcripts = word_transcripts(inputs.sources, inputs.labels, dictionary, boundary)
    options = replace(options, beam=options.beam.retried(), partial=inputs.config.flag("FORCEOUT", False))
    decoder = make_decoder(inputs.hmms, dictionary, None, transcripts, inputs.config, options)
    return _graph_task(inputs, decoder, ForcedAlignment(), transcripts, adaptation)


def _graph_task(
    inputs: Inputs,
    decoder: GraphDecoder,
    constraint: Constraint[GraphDecoder] | None,
    items: Sequence[Any],
    adaptation: Adaptation | None,
) -> DecodingTask:
    if isinstance(adaptation, OnlineMapping | Vts):
        adapter = adaptation.adapter(inputs.hmms, inputs.config, inputs.mapping)
        return DecodingTask(BatchDecoder(decoder, Request(), constraint, adapter), items, mapped=False)
    transforms = adaptation.adapter(inputs) if adaptation else None
    return DecodingTask(BatchDecoder(decoder, Request(), constraint, transforms), items)


def ngram_task(
    inputs: Inputs,
    dictionary: Dictionary | PathLike,
    language_model: NgramModel | None,
    options: SearchOptions,
    transforms: SessionTransforms | None = None,
) -> DecodingTask:
    """Prepare recognition with an n-gram, or if that is None with the word strings of each utterance's lattice."""
    from hkutools.search.ngram.decoder import LatticeFiles, NgramDecoder

    if options.lattice_beam is None:
        options = replace(options, lattice_beam=_non_negative(inputs.config, "LATPRUNEBEAM") or None)
    constraint = None
    if language_model is None:
        dictionary, language_model = _whole_vocabulary(dictionary, inputs.config)
        constraint = LatticeFiles()
    decoder = NgramDecoder.build(inputs.hmms, dictionary, language_model, inputs.config, options)
    decoding: BatchDecoder[NgramDecoder] = BatchDecoder(
        decoder, Request(), constraint, transforms.adapter(inputs) if transforms else None
    )
    files = _existing(_ngram_lattice_files(inputs), inputs.config) if constraint else []
    return DecodingTask(decoding, files, batch_utterances=_NGRAM_BATCH_UTTERANCES)


def with_lattice_keys(request: Request, config: Config) -> Request:
    """Complete a request for lattices with HDecode's configuration keys LATPRUNEAPS and FORCELATOUT."""
    density, partial = _non_negative(config, "LATPRUNEAPS"), config.flag("FORCELATOUT", True)
    return replace(request, arcs_per_second=density, partial_lattice=partial)


def decode(inputs: Inputs, task: DecodingTask) -> Iterator[Result]:
    """Yield every utterance's result, in order."""
    return each_utterance(task.corpus(inputs), task, _results, None)


def each_utterance[Shared, Item](
    corpus: Corpus,
    task: DecodingTask,
    function: Callable[[tuple[BatchDecoder[Any], Shared], Batch, Sequence[Any]], list[Item]],
    shared: Shared,
) -> Iterator[Item]:
    """Have the workers call `function((task.decoding, shared), batch, items)`, and yield each utterance's part."""
    for results in corpus.map_with(function, (task.decoding, shared), "decoding", task.items):
        yield from results


def _results(shared: tuple[BatchDecoder[Any], None], batch: Batch, items: Sequence[Any]) -> list[Result]:
    return shared[0].decode(batch, items)


def _non_negative(config: Config, key: str) -> float:
    if (value := config.number(key, 0.0)) < 0:
        raise config.error(key, "must not be negative")
    return value


def _whole_vocabulary(dictionary: Dictionary | PathLike, config: Config) -> tuple[Dictionary, NgramModel]:
    """The dictionary, and a placeholder LM over all its words, whose prefix tree serves every lattice."""
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.search.ngram.decoder import sentence_marks
    from hkutools.search.ngram.lattice_model import any_word_model

    marks = sentence_marks(config)
    dictionary = dictionary if isinstance(dictionary, Dictionary) else read_dictionary(dictionary)
    return dictionary, any_word_model([*marks, *dictionary.words], dictionary.path)


def _ngram_lattice_files(inputs: Inputs) -> list[str]:
    """Each utterance's lattice file. As in HDecode, the key LATFILEMASK may pick its name out of the utterance's."""
    names = [source.name for source in inputs.sources]
    if (mask := inputs.config.text("LATFILEMASK", None)) is not None:
        if unmatched := [name for name in names if not masked(mask, name)]:
            raise inputs.config.error("LATFILEMASK", f"{unmatched[0]} does not match; mark its lattice's name with %")
        names = [masked(mask, name) or "" for name in names]
    return [output_name(name, inputs.label_dir, inputs.label_ext) for name in names]


def _existing(names: list[str], config: Config) -> list[str]:
    """Return the lattice file of each name, after reporting at once all those that are missing."""
    lattice_files = [config.input_path("HNETFILTER", name) for name in names]
    missing = [path for path in dict.fromkeys(lattice_files) if not os.path.isfile(path)]
    problems = [f"{path}: no such lattice; give its folder with -L and its extension with -X" for path in missing]
    if len(problems) > _MAX_MISSING_LISTED:
        problems[_MAX_MISSING_LISTED:] = [f"{len(problems) - _MAX_MISSING_LISTED} more lattices are missing"]
    if problems:
        raise HkuError("\n".join(problems))
    return lattice_files
