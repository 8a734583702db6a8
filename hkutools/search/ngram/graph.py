"""The n-gram decoder's search graph: the lexical prefix tree of cross-word models, with the LM and its look-ahead."""

from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import log
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import PathLike
from hkutools.search.ngram.acoustic_lookahead import state_graph
from hkutools.search.ngram.contexts import Contexts
from hkutools.search.ngram.entry_states import find_entry_states
from hkutools.search.ngram.instances import SearchTables
from hkutools.search.ngram.lm_lookahead import make_lm_lookahead
from hkutools.search.ngram.models import make_hmm_tables
from hkutools.search.ngram.network import BoundaryContext, Network
from hkutools.search.ngram.static_network import build_static_network
from hkutools.search.ngram.vocabulary import SHORT_PAUSE, Vocabulary, listed
from hkutools.search.options import SearchOptions


@dataclass(frozen=True, eq=False)
class NgramGraph:
    """The models, the dictionary and the n-gram, compiled for searching with one set of weights.

    It is immutable, so threads may share it. Each thread searches it with a `Searcher` of its own.
    """

    vocabulary: Vocabulary
    language_model: NgramModel
    options: SearchOptions  # whose weights are built into `tables`
    contexts: Contexts
    boundary_contexts: dict[int, BoundaryContext]
    model_names: list[str]
    tables: SearchTables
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
        vocabulary, contexts, tree, network, boundary_contexts = build_static_network(
            hmms, dictionary, language_model, marks
        )
        _warn_of_tees(hmms, network)
        words = vocabulary.word_ids
        lookahead, unigram_lookahead = make_lm_lookahead(language_model, tree, words[:-1])
        models = make_hmm_tables(hmms)
        tables = SearchTables(
            network=network,
            models=models,
            state_graph=state_graph(models, hmms.n_states, options.grammar_scale),
            entry_states=find_entry_states(network, models.first_state, hmms.n_states),
            lm_lookahead=lookahead,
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
            boundary_contexts=boundary_contexts,
            model_names=[hmm.name for hmm in hmms.hmms],
            tables=tables,
            unigram_lookahead=unigram_lookahead,
        )

    def with_language_model(self, language_model: NgramModel, residual: Floats | None = None) -> NgramGraph:
        """The same prefix tree with another LM over the same vocabulary."""
        lookahead, unigram_lookahead = make_lm_lookahead(
            language_model, self.tables.lm_lookahead.tree, self.tables.words[:-1]
        )
        start_state = language_model.state_after([self.vocabulary.start.word])
        tables = self.tables._replace(lm_lookahead=lookahead, start_state=start_state)
        return replace(
            self, language_model=language_model, tables=tables, unigram_lookahead=unigram_lookahead, residual=residual
        )


def _warn_of_tees(hmms: HmmSet, network: Network) -> None:
    has_tee = [matrix[0, -1] > 0 for matrix in hmms.transitions]
    tees = [number for number, hmm in enumerate(hmms.hmms) if has_tee[hmm.transitions]]
    tees = [number for number in tees if number != hmms.logical.get(SHORT_PAUSE)]
    if used := [hmms.hmms[number].name for number in np.intersect1d(tees, network.nodes["model"]).astype(int)]:
        log.warning("only %s can be skipped, so %s will take at least a frame", SHORT_PAUSE, listed(used))
