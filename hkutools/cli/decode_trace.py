"""The trace that decode prints under -T 1. It is HVite's word for word, because scripts take their scores from it."""

from hkutools.formats.lists.script import Source
from hkutools.model.hmmset import HmmSet
from hkutools.search.decoder import BatchDecoder
from hkutools.search.graph.building import ForcedAlignment
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.options import SearchOptions
from hkutools.search.results import Result

_NO_PATH = "No tokens survived to final node of network"


def opening(hmms: HmmSet, decoding: BatchDecoder[GraphDecoder]) -> str:
    """The lines that come before the first utterance."""
    lines = [f"Read {len(set(hmms.logical.values()))} physical / {len(hmms.logical)} logical HMMs"]
    if decoding.constraint is None:
        graph, (nodes, arcs) = decoding.decoder.graph, decoding.decoder.network_size
        lines.append(f"Read lattice with {nodes} nodes / {arcs} arcs")
        lines.append(f"Created network with {len(graph.model)} nodes / {len(graph.arc_to)} links")
    elif isinstance(decoding.constraint, ForcedAlignment):
        lines.append("Label file will be used to align each file")
    else:
        lines.append("New network will be used for each file")
    return "\n".join(lines) + "\n"


def utterance(decoding: BatchDecoder[GraphDecoder], source: Source, result: Result) -> str:
    """The lines of one utterance."""
    lines = [f"File: {source.name}" if decoding.constraint is None else f"Aligning File: {source.name}"]
    nodes, arcs = result.network_size
    if isinstance(decoding.constraint, ForcedAlignment):
        # Our network has a null node before the first word.
        lines.append(f"Created lattice with {nodes - 1} nodes / {max(arcs - 1, 0)} arcs from label file")
    elif decoding.constraint is not None:
        lines.append(f"Read lattice with {nodes} nodes / {arcs} arcs")
    options = decoding.decoder.options
    if not result.paths:
        lines += [f"{_NO_PATH} at beam {width:.1f}" for width in options.beam.widths()[:-1]]
        lines.append(_NO_PATH)
    else:
        if not result.complete:
            lines += [_NO_PATH, "  Output most likely partial hypothesis within network"]
        lines.append(_score_line(result, options))
    return "\n".join(lines) + "\n"


def _score_line(result: Result, options: SearchOptions) -> str:
    best = result.paths[0]
    language = best.language - sum(options.pronunciation_scale * word.entry.log_probability for word in best.words)
    acoustic = best.score - language
    # HVite counts the penalty once more, for the end of the utterance.
    language = round(language + options.penalty, 8) + 0.0
    words = "".join(f"{word.name} " for word in best.words)
    scores = f"{(acoustic + language) / result.frames:.4f} [Ac={acoustic:.1f} LM={language:.1f}]"
    return f"{words} ==  [{result.frames} frames] {scores} (Act={result.active:.1f})"
