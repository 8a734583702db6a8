"""decode's results as HVite's files: labels, lattices and the trace. The workers format them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import report_skipped
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import output_name, write_formatted
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.lattice import Lattice, LatticeHeader
from hkutools.formats.slf.writer import DEFAULT_FIELDS, lattice_bytes
from hkutools.pipeline import decode_trace
from hkutools.pipeline.decode import Prepared, Search, each_utterance
from hkutools.pipeline.inputs import Inputs
from hkutools.runtime.files import write_bytes
from hkutools.search.graph.recognition import Recognition, Searched, Transcripts, searches
from hkutools.search.segments import Detail, label_texts


@dataclass(frozen=True)
class Output:
    """What to write and where: HVite's -i, -l, -y, -z and -q."""

    detail: Detail
    mlf: str | None = None
    folder: str | None = None
    extension: str = "rec"
    lattice_extension: str | None = None
    lattice_fields: str = DEFAULT_FIELDS


class Formatted(NamedTuple):
    """One utterance's results, ready to be written."""

    source: Source
    labels: str | None  # None if there is no path
    lattice: bytes | None
    trace: str
    words: list[str]  # the output symbols of the best path


class _Form(NamedTuple):
    """What a worker needs to know to format results."""

    output: Output
    header: LatticeHeader
    config: Config
    traced: bool
    words: bool


def formatted(
    inputs: Inputs, search: Search, prepared: Prepared, output: Output, trace: Callable[[str], None] | None = None
) -> Iterator[Formatted]:
    """Yield each utterance that has a path; the others are named and counted. `trace` is handed HVite's trace."""
    return with_paths(inputs, search, prepared, all_formatted(inputs, search, prepared, output, bool(trace)), trace)


def all_formatted(
    inputs: Inputs, search: Search, prepared: Prepared, output: Output, traced: bool, corpus: Corpus | None = None
) -> Iterator[Formatted]:
    """Yield every utterance's output, whether or not it has a path."""
    header = LatticeHeader(
        lm_name=search.network.path if search.network is not None else None,
        lm_scale=search.weights.grammar_scale,
        penalty=search.weights.penalty,
        pronunciation_scale=search.weights.pronunciation_scale,
        dictionary=search.dictionary.path,
    )
    return each_utterance(
        inputs, prepared, _formatted, _Form(output, header, inputs.config, traced, corpus is not None), corpus
    )


def with_paths(
    inputs: Inputs,
    search: Search,
    prepared: Prepared,
    results: Iterable[Formatted],
    trace: Callable[[str], None] | None,
) -> Iterator[Formatted]:
    """Yield the results that have a path, and name and count the others."""
    if trace:
        trace(decode_trace.opening(inputs.hmms, prepared.job, search.network))
    aligning = isinstance(prepared.job.own, Transcripts)
    skipped, empty = [], 0
    for number, result in enumerate(results):
        if trace:
            trace(result.trace)
        if aligning and not prepared.own[number]:
            empty += 1
        elif result.labels is None:
            skipped.append(result.source.path)
        else:
            yield result
    allowed = "the transcripts" if aligning else "the network"
    remedy = f"check that the recordings are long enough for {allowed}, or widen -t"
    report_skipped(skipped, len(inputs.sources), remedy, empty)


def save(results: Iterable[Formatted], output: Output) -> None:
    """Write the labels and the lattices as they come."""

    def entries() -> Iterator[tuple[str, str]]:
        for source, labels, lattice, *_ in results:
            if lattice is not None and output.lattice_extension is not None:
                write_bytes(output_name(source.name, output.folder, output.lattice_extension), lattice)
            yield output_name(source.name, output.folder, output.extension), labels or ""

    write_formatted(entries(), output.mlf)


def _formatted(shared: tuple[Recognition, _Form], batch: Batch, own: Sequence[Any]) -> list[Formatted]:
    job, form = shared
    lattices, traces, words = [], [], []

    def noted() -> Iterator[Searched]:
        for source, searched in zip(batch.sources, searches(job, batch, own), strict=True):
            lattices.append(None if searched.lattice is None else _lattice_file(searched.lattice, source, form))
            traces.append(decode_trace.utterance(job, source, searched) if form.traced else "")
            words.append(_outputs(searched) if form.words else [])
            yield searched

    texts = label_texts(noted(), form.output.detail)
    return list(map(Formatted, batch.sources, texts, lattices, traces, words))


def _outputs(searched: Searched) -> list[str]:
    words = [word for best in searched.hypotheses[:1] for word in best.words]
    return [symbol for word in words if (symbol := word.variant.pronunciation.output)]


def _lattice_file(lattice: Lattice, source: Source, form: _Form) -> bytes:
    named = replace(lattice, header=replace(form.header, utterance=source.name))
    return lattice_bytes(named, form.output.lattice_fields, form.config)
