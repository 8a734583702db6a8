"""lm-decode's search of one utterance, with confidences. It can start while the utterance is still being spoken."""

from collections.abc import Collection
from dataclasses import dataclass, field

from hkutools.formats.features import Features
from hkutools.recogniser.transcribe.confidence import Posteriors, Rivals
from hkutools.recogniser.transcribe.passes import NOTHING, Found, Heard, NoiseLead, Search, lead_over_silence, speech
from hkutools.search.acoustics import Acoustics
from hkutools.search.ngram.findings import Findings
from hkutools.search.ngram.recogniser import NgramRecogniser, Searcher
from hkutools.search.ngram.settings import Pruning

NOISE_LEAD = NoiseLead(most=4.6, network_factor=3.0)  # a large vocabulary has words to fit anything
_LEAST_LM_SCALE = 8.0  # scores are divided by the LM's scale, or by this if that was never tuned


@dataclass(frozen=True)
class NgramSearches:
    """Begins searches. A searcher's memory is slow to make, so those that have finished are used again."""

    recogniser: NgramRecogniser
    acoustics: Acoustics
    pruning: Pruning
    pauses: Collection[str]
    silence: int | None  # its model, if there is one
    idle: list[Searcher] = field(default_factory=list)

    def __call__(self) -> Search:
        try:
            searcher = self.idle.pop()
        except IndexError:
            searcher = Searcher(self.recogniser, self.pruning, alternatives=True)
        return _NgramSearch(self, searcher)


@dataclass(frozen=True)
class _NgramSearch(Search):
    owner: NgramSearches
    searcher: Searcher

    def ahead(self, features: Features) -> None:
        self.searcher.search_ahead(self.owner.acoustics.mixtures, features.data)

    def finish(self, features: Features) -> Found:
        owner, searcher = self.owner, self.searcher
        trail = searcher.search(owner.acoustics.mixtures, features.data)
        findings = Findings(owner.recogniser, trail, searcher.beams.lattice, owner.acoustics.mixtures, features.data)
        owner.idle.append(searcher)
        if not (best := findings.paths(1, models=True)):
            return NOTHING
        posteriors = Posteriors(_rivals(findings), 1 / max(owner.recogniser.scales.language, _LEAST_LM_SCALE))
        places = owner.recogniser.language_model.places
        heard = [
            Heard(word.output, word.start, word.end, posteriors.confidence(places[word.name], word.start, word.end))
            for word in speech(best[0].words, owner.pauses)
        ]
        lead = lead_over_silence(best[0], heard, owner.acoustics, features.data, owner.silence)
        return Found(heard, [model.name for word in best[0].words for model in word.models], lead)


def _rivals(findings: Findings) -> Rivals:
    times = findings.boundaries["time"]
    word = findings.recogniser.task.words[findings.entry]
    return Rivals(
        findings.source, findings.target, findings.score, word, times[findings.source], times[findings.target]
    )
