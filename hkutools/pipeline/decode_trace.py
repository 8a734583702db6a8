"""What HVite prints under -T 1, word for word, because scripts take their scores from it."""

from hkutools.formats.lists.script import Source
from hkutools.formats.slf.networks import WordNetwork
from hkutools.model.hmmset import HmmSet
from hkutools.search.graph.expansion import Weights
from hkutools.search.graph.hypothesis import LANGUAGE, Hypothesis
from hkutools.search.graph.recognition import Recognition, Searched, Transcripts
from hkutools.search.segments import pronunciation_score

_NO_PATH = "No tokens survived to final node of network"


def opening(hmms: HmmSet, job: Recognition, network: WordNetwork | None) -> str:
    """The lines before the first utterance."""
    lines = [f"Read {len(set(hmms.logical.values()))} physical / {len(hmms.logical)} logical HMMs"]
    if network is not None:
        graph = job.decoder.graph
        lines.append(f"Read lattice with {len(network.words)} nodes / {len(network.arcs)} arcs")
        lines.append(f"Created network with {len(graph.model)} nodes / {len(graph.arc_to)} links")
    elif isinstance(job.own, Transcripts):
        lines.append("Label file will be used to align each file")
    else:
        lines.append("New network will be used for each file")
    return "\n".join(lines) + "\n"


def utterance(job: Recognition, source: Source, searched: Searched) -> str:
    """The lines of one utterance."""
    lines = [f"File: {source.name}" if job.own is None else f"Aligning File: {source.name}"]
    nodes, arcs = searched.network_size
    if isinstance(job.own, Transcripts):
        # Our network has a null node before the first word.
        lines.append(f"Created lattice with {nodes - 1} nodes / {max(arcs - 1, 0)} arcs from label file")
    elif job.own is not None:
        lines.append(f"Read lattice with {nodes} nodes / {arcs} arcs")
    if not searched.hypotheses:
        lines += [f"{_NO_PATH} at beam {width:.1f}" for width in job.decoder.limits.beam.widths()[:-1]]
        lines.append(_NO_PATH)
    else:
        best = searched.hypotheses[0]
        if not best.complete:
            lines += [_NO_PATH, "  Output most likely partial hypothesis within network"]
        lines.append(_score_line(best, len(searched.frames), job.decoder.weights))
    return "\n".join(lines) + "\n"


def _score_line(best: Hypothesis, frames: int, weights: Weights) -> str:
    language = float(best.steps[:, LANGUAGE].sum())
    language -= sum(pronunciation_score(word, weights.pronunciation_scale) for word in best.words)
    acoustic = best.score - language
    # HVite counts the penalty once more, for the end of the utterance.
    language = round(language + weights.penalty, 8) + 0.0
    words = "".join(f"{word.name} " for word in best.words)
    average = (acoustic + language) / frames
    return f"{words} ==  [{frames} frames] {average:.4f} [Ac={acoustic:.1f} LM={language:.1f}] (Act={best.active:.1f})"
