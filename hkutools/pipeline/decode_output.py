"""The stage that writes a decoder's results as label files, lattices and a trace. The workers format them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import report_skipped
from hkutools.errors import located, log
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import output_name, write_formatted
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.writer import DEFAULT_FIELDS, lattice_bytes
from hkutools.pipeline.decode import DecodingTask, each_utterance
from hkutools.runtime.files import write_bytes
from hkutools.search.decoder import BatchDecoder
from hkutools.search.labels import LabelFormat, label_text
from hkutools.search.results import Result

# Gives the lines of the trace for one utterance. It can be pickled.
type Tracer = Callable[[BatchDecoder[Any], Source, Result], str]


@dataclass(frozen=True)
class Output:
    """Where the labels and lattices go, and in what form."""

    labels: LabelFormat
    mlf: str | None = None  # without one, each utterance gets a label file
    folder: str | None = None
    extension: str = "rec"
    lattice_folder: str | None = None
    lattice_extension: str | None = None
    lattice_fields: str = DEFAULT_FIELDS


class Formatted(NamedTuple):
    """One utterance's result, ready to be written."""

    source: Source
    labels: str
    lattice: bytes | None
    trace: str
    words: list[str] | None  # the output symbols of the best path; None if there is no path
    complete: bool


class _Formatting(NamedTuple):
    output: Output
    config: Config
    tracer: Tracer | None


def formatted(
    corpus: Corpus, task: DecodingTask, output: Output, config: Config, tracer: Tracer | None = None
) -> Iterator[Formatted]:
    """Decode the corpus, and yield every utterance's result in order, whether or not it has a path."""
    return each_utterance(corpus, task, _formatted_batch, _Formatting(output, config, tracer))


def without_failures(results: Iterable[Formatted], transcripts: Sequence[Sequence[str]] | None) -> Iterator[Formatted]:
    """Yield the results that have a path, and name and count the others. Give `transcripts` for an alignment."""
    skipped, empty, total = [], 0, 0
    for total, result in enumerate(results, 1):
        if transcripts is not None and not transcripts[total - 1]:
            empty += 1
        elif result.words is None:
            skipped.append(result.source.path)
        else:
            yield result
    allowed = "the network" if transcripts is None else "the transcripts"
    report_skipped(skipped, total, f"check that the recordings are long enough for {allowed}, or widen -t", empty)


def warning_of_partial_paths(results: Iterable[Formatted]) -> Iterator[Formatted]:
    """Yield every result, with a warning for each that does not reach the end of a sentence."""
    for result in results:
        if not result.complete:
            given = "there are no words" if result.words is None else "this is the best partial one"
            remedy = "check that the recording ends in a pause, or widen the beams"
            problem = f"no path reached the end of a sentence, so {given}; {remedy}"
            log.warning("%s", located(problem, result.source.path))
        yield result


def save(results: Iterable[Formatted], output: Output) -> None:
    """Write the labels and the lattices as they come."""

    def entries() -> Iterator[tuple[str, str]]:
        for result in results:
            name = result.source.name
            if result.lattice is not None and output.lattice_extension is not None:
                write_bytes(output_name(name, output.lattice_folder, output.lattice_extension), result.lattice)
            yield output_name(name, output.folder, output.extension), result.labels

    write_formatted(entries(), output.mlf)


def _formatted_batch(
    shared: tuple[BatchDecoder[Any], _Formatting], batch: Batch, items: Sequence[Any]
) -> list[Formatted]:
    decoding, (output, config, tracer) = shared
    results = []
    for source, result in zip(batch.sources, decoding.decode(batch, items), strict=True):
        lattice = None
        if result.lattice is not None:
            named = replace(result.lattice, header=replace(result.lattice.header, utterance=source.name))
            lattice = lattice_bytes(named, output.lattice_fields, config)
        trace = tracer(decoding, source, result) if tracer else ""
        words = [symbol for word in result.paths[0].words if (symbol := word.entry.output)] if result.paths else None
        results.append(Formatted(source, label_text(result, output.labels), lattice, trace, words, result.complete))
    return results
