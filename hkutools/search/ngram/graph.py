"""The n-gram decoder's search graph: the lexical prefix tree of cross-word models, with the LM and its look-ahead."""

from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import log
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import PathLike
from hkutools.search.ngram.cells import Task
from hkutools.search.ngram.contexts import Contexts
from hkutools.search.ngram.layout import lay_out, log_skip_pause
from hkutools.search.ngram.lookahead import make_lookahead
from hkutools.search.ngram.models import make_models
from hkutools.search.ngram.network import Junction, Network
from hkutools.search.ngram.onsets import find_onsets
from hkutools.search.ngram.sounds import state_graph
from hkutools.search.ngram.vocabulary import SHORT_PAUSE, Vocabulary, listed
from hkutools.search.options import SearchOptions


@dataclass(frozen=True, eq=False)
class NgramGraph:
    """The models, the dictionary and the n-gram, compiled for searching with one set of weights.

    It is immutable, so threads may share it. Each thread searches it with a `Searcher` of its own.
    """

    vocabulary: Vocabulary
    language_model: NgramModel
    options: SearchOptions  # whose weights are built into `task`
    contexts: Contexts
    junctions: dict[int, Junction]
    model_names: list[str]
    skip_pause: float  # the log probability of skipping the short pause
    task: Task
    unigram_lookahead: np.ndarray
    residual: Floats | None = (
        None  # (LM states,) for a weight-pushed LM, what turns a path's score there into the true one
    )

    @staticmethod
    def build(
        hmms: HmmSet,
        dictionary: Dictionary | PathLike,
        language_model: NgramModel,
        options: SearchOptions,
        marks: tuple[str, str] = ("<s>", "</s>"),
    ) -> NgramGraph:
        """Check the models, dictionary and LM together, and compile them. `marks` begin and end a sentence."""
        vocabulary, contexts, tree, network, junctions = lay_out(hmms, dictionary, language_model, marks)
        _warn_of_tees(hmms, network)
        words = vocabulary.places
        lookahead, unigram_lookahead = make_lookahead(language_model, tree, words[:-1])
        models = make_models(hmms)
        task = Task(
            network=network,
            models=models,
            state_graph=state_graph(models, hmms.n_states, options.grammar_scale),
            onsets=find_onsets(network, models.first_state, hmms.n_states),
            lookahead=lookahead,
            words=words,
            word_scores=options.penalty + options.pronunciation_scale * vocabulary.log_probs,
            lm_scale=float(options.grammar_scale),
            acoustic_scale=float(options.acoustic_scale),
            start_state=language_model.state_after([vocabulary.start.word]),
        )
        return NgramGraph(
            vocabulary=vocabulary,
            language_model=language_model,
            options=options,
            contexts=contexts,
            junctions=junctions,
            model_names=[hmm.name for hmm in hmms.hmms],
            skip_pause=log_skip_pause(hmms),
            task=task,
            unigram_lookahead=unigram_lookahead,
        )

    def with_language_model(self, language_model: NgramModel, residual: Floats | None = None) -> NgramGraph:
        """The same prefix tree with another LM over the same vocabulary."""
        lookahead, unigram_lookahead = make_lookahead(language_model, self.task.lookahead.tree, self.task.words[:-1])
        start_state = language_model.state_after([self.vocabulary.start.word])
        task = self.task._replace(lookahead=lookahead, start_state=start_state)
        return replace(
            self, language_model=language_model, task=task, unigram_lookahead=unigram_lookahead, residual=residual
        )


def _warn_of_tees(hmms: HmmSet, network: Network) -> None:
    has_tee = [matrix[0, -1] > 0 for matrix in hmms.transitions]
    tees = [number for number, hmm in enumerate(hmms.hmms) if has_tee[hmm.transitions]]
    tees = [number for number in tees if number != hmms.logical.get(SHORT_PAUSE)]
    if used := [hmms.hmms[number].name for number in np.intersect1d(tees, network.nodes["model"]).astype(int)]:
        log.warning("only %s can be skipped, so %s will take at least a frame", SHORT_PAUSE, listed(used))
