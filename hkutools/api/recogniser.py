"""The public `Recogniser`, which decodes with a word network, force-aligns, and trains by MCE."""

import copy
import os
from collections import abc
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hkutools.api.arguments import as_count, require_optional_path, require_range, require_type
from hkutools.api.mapping import Mapping
from hkutools.api.models import Models, require_models
from hkutools.api.settings import Settings, Widths, as_beam, as_config, as_names
from hkutools.api.speech import Transcripts, Utterance, stage_inputs
from hkutools.api.stored import require_mapping
from hkutools.errors import HkuError, log
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.reader import compile_grammar
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation, read_dictionary
from hkutools.formats.slf.networks import read_slf
from hkutools.pipeline.decode import DecodingTask, alignment_task, decode, network_task
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.mce import NBestSearch, train_mce
from hkutools.runtime.files import PathLike
from hkutools.search.options import Level, Request, SearchOptions
from hkutools.search.results import Path, Result
from hkutools.training.adaptation.per_utterance import OnlineMapping
from hkutools.training.discriminative.mce.loss import Loss
from hkutools.training.discriminative.mce.settings import JOINT_BIAS_RATE, JOINT_UPDATE, Rates, Schedule, parse_stages
from hkutools.training.discriminative.mce.training import Epoch


class Word(NamedTuple):
    """A recognised or aligned word.

    Attributes:
        name: Its output symbol in the dictionary, which is usually the word itself.
        start: When it begins, in seconds from the start of the utterance.
        end: When it ends, in seconds from the start of the utterance.
        score: The log likelihood, with the grammar score and the penalty.

    Example:
        >>> word = Word("yes", 0.25, 0.75, -3100.0)
        >>> word.end - word.start
        0.5
    """

    name: str
    start: float
    end: float
    score: float


class Recogniser:
    """A Viterbi decoder for a word network, as in `decode`. It copies the models and the mapping when it is made.

    Threads may call one recogniser at once.

    Args:
        models: The HMMs.
        dictionary: An HTK dictionary file; or a dict of each word's models, as in {"two": "t uw"}, with a list of
            such strings for a word with several pronunciations.
        network: An HTK word network file. With neither it nor `grammar`, the recogniser can only align.
        grammar: The text of a grammar (JSGF, HParse's notation, or a phrase on each line), in place of `network`.
        mapping: Compensate every utterance with this. Give it if the models were trained through it.
        adapt: Fit the mapping to each utterance and decode again, as `decode --adapt` does.
        config: Configuration files, or a dict of their keys.
        penalty: The word insertion penalty: a log probability that is added for each word.
        grammar_scale: The scale of the network's log probabilities.
        beam: A width, or (width, step, limit) to widen it where no path survives. 0 is no beam.

    Example:
        >>> words = {"a": "a", "b": "b", "c": "c"}
        >>> recogniser = Recogniser(Models("models"), words, grammar="(<a | b | c>)", mapping=Mapping("mapping"))
    """

    def __init__(
        self,
        models: Models,
        dictionary: PathLike | abc.Mapping[str, str | Sequence[str]],
        network: PathLike | None = None,
        *,
        grammar: str | None = None,
        mapping: Mapping | None = None,
        adapt: bool = False,
        config: Settings = (),
        penalty: float = 0.0,
        grammar_scale: float = 1.0,
        beam: Widths = 0.0,
    ) -> None:
        require_models(models)
        require_mapping(mapping)
        require_optional_path(network=network)
        require_type(str | None, "the text of a grammar", grammar=grammar)
        if network is not None and grammar is not None:
            raise HkuError("give either a network or a grammar")
        if adapt and mapping is None:
            raise HkuError("adapt=True needs a mapping; Mapping.cluster(utterances, 1) makes one that changes nothing")
        require_range(penalty=penalty, grammar_scale=grammar_scale)
        if mapping:
            mapping._mapping.check_models(models._set)
        self._models = models.copy()
        self._mapping = copy.copy(mapping)
        self._config = as_config(config, "decode")
        word_network = None if network is None else read_slf(network)
        if grammar is not None:
            word_network = compile_grammar(grammar)
        self._dictionary = _dictionary(dictionary)
        self._network = word_network
        self._options = SearchOptions(grammar_scale, penalty, beam=as_beam(beam))
        self._adaptation = OnlineMapping() if adapt else None
        self._task = self._prepare()

    @property
    def models(self) -> Models:
        """A copy of its models."""
        return self._models.copy()

    @property
    def mapping(self) -> Mapping | None:
        """A copy of its mapping, if it has one."""
        return copy.copy(self._mapping)

    def decode(self, features: Utterance) -> list[Word] | None:
        """Recognise one utterance.

        Args:
            features: `Features` or a path.

        Returns:
            The words of the best path, or None if no path gets through. Words with no output symbol are left out.

        Example:
            >>> [word.name for word in Recogniser(Models("models"), "dict", "net").decode("u0.fea")]
            ['a', 'b', 'c']
        """
        return self.decode_all([features], jobs=1)[0]

    def decode_all(self, utterances: Sequence[Utterance], *, jobs: int | None = None) -> list[list[Word] | None]:
        """Recognise many utterances, which is quicker than one at a time.

        Args:
            utterances: Paths or `Features`.
            jobs: Cores to use; by default all.

        Returns:
            What `decode` would, for each utterance.

        Example:
            >>> len(Recogniser(Models("models"), "dict", "net").decode_all(["u0.fea", "u1.fea"]))
            2
        """
        task = self._recognition()
        with stage_inputs(utterances, None, self._config, jobs) as inputs:
            return [_best(one, "word") for one in decode(self._completed(inputs), task)]

    def nbest(self, features: Utterance, count: int, *, ignore: Iterable[str] = ()) -> list[list[Word]]:
        """The likeliest different word strings for one utterance, best first.

        Args:
            features: `Features` or a path.
            count: The most strings to give.
            ignore: Words, such as pauses, that do not tell strings apart.

        Example:
            >>> len(Recogniser(Models("models"), "dict", "net").nbest("u0.fea", 3))
            3
        """
        count = as_count("count", count, 1, 10000)
        task = self._recognition().with_request(Request(nbest=count, ignored=as_names("ignore", ignore)))
        with stage_inputs([features], None, self._config, 1) as inputs:
            (found,) = decode(self._completed(inputs), task)
        return [_words(path, found.period, "word") for path in found.paths]

    def align(self, features: Utterance, words: Sequence[str], *, phones: bool = False) -> list[Word] | None:
        """Find where each word of a transcript lies, as `decode -a` does.

        Args:
            features: `Features` or a path.
            words: What was said, with any pauses that should be allowed.
            phones: Give the models that the words are made of, in place of the words.

        Returns:
            The segments in order, or None if the utterance is too short for them.

        Example:
            >>> Recogniser(Models("models"), "dict").align("u0.fea", ["a", "b", "c"])[0].start
            0.0
        """
        level: Level = "model" if phones else "word"
        with stage_inputs([features], [as_names("words", words)], self._config, 1) as inputs:
            task = alignment_task(self._completed(inputs), self._dictionary, self._options, self._adaptation)
            (found,) = decode(inputs, task.with_request(Request(level)))
        return _best(found, level)

    def train_mce(
        self,
        utterances: Sequence[Utterance],
        transcripts: Transcripts,
        *,
        update: str | None = None,
        epochs: int = Schedule.epochs,
        competitors: int = Schedule.competitors,
        bias_rate: float = JOINT_BIAS_RATE,
        mean_rate: float = Rates().means,
        margin: float = 0.0,
        ignore: Iterable[str] = Schedule.ignored,
        seed: int = 0,
        jobs: int | None = None,
    ) -> Recogniser:
        """Train to make fewer errors, as `mce-train --joint` does. Each epoch's loss goes to the logger.

        Args:
            utterances: Paths or `Features`.
            transcripts: Master label files, or a list of words for each utterance.
            update: Of biases, means and variances: "a,b" trains them in turn, and "a+b" at once. The default is
                that of recipes/svm: "biases+means,biases+means", or without a mapping "means,means".
            epochs: Passes for each item of `update`.
            competitors: Wrong strings for each utterance, found with this recogniser's network, penalty and beam.
            bias_rate: The first learning rate of the biases. It falls to 0.
            mean_rate: The first learning rate of the means. It falls to 0.
            margin: Added to a competitor's score for each of its word errors.
            ignore: Words that do not tell strings apart.
            seed: The random seed that shuffles the utterances.
            jobs: Cores to use; by default all.

        Returns:
            A recogniser like this one, with the trained `models` and `mapping`. This one is not changed.

        Example:
            >>> recogniser = Recogniser(Models("models"), "dict", "net", mapping=Mapping("mapping"))
            >>> better = recogniser.train_mce(["u0.fea", "u1.fea", "u2.fea"], "train.mlf", epochs=1)
            >>> better.mapping.write("next/mapping")
        """
        epochs = as_count("epochs", epochs, 1, 1000)
        competitors = as_count("competitors", competitors, 1, 1000)
        seed = as_count("seed", seed, 0, 2**64)
        require_type(str | None, "a string, such as 'biases,means'", update=update)
        require_range(0, 2**64, bias_rate=bias_rate, mean_rate=mean_rate, margin=margin)
        mapped = self._mapping is not None
        if self._network is None:
            raise HkuError("competitors come from a network; make the Recogniser with a network or a grammar")
        stages = parse_stages(update or (JOINT_UPDATE if mapped else "means,means"), mapped)
        ignored = as_names("ignore", ignore)
        schedule = Schedule(stages, Rates(bias_rate, mean_rate), epochs, competitors=competitors, ignored=ignored)
        nbest_search = NBestSearch(self._dictionary, self._network, self._options)
        with stage_inputs(utterances, transcripts, self._config.for_command("mce-train"), jobs) as inputs:
            system = train_mce(self._completed(inputs), nbest_search, schedule, Loss(margin=margin), seed, _log_epoch)
        trained = copy.copy(self)
        trained._models = Models._from_step(system.hmms)
        trained._mapping = Mapping._from_step(system.mapping) if system.mapping else None
        trained._task = trained._prepare()
        return trained

    def _prepare(self) -> DecodingTask | None:
        if self._network is None:
            return None
        inputs = self._with_parameters(Inputs().holding(config=self._config))
        return network_task(inputs, self._dictionary, self._network, self._options, self._adaptation)

    def _recognition(self) -> DecodingTask:
        if self._task is None:
            raise HkuError("this Recogniser can only align; make it with a network or a grammar")
        return self._task

    def _completed(self, inputs: Inputs) -> Inputs:
        """The inputs with the models and mapping added. Held features that suit the models are not converted."""
        hmms = self._models._set
        kinds = {getattr(source.held, "kind", None) for source in inputs.sources}
        if kinds == {hmms.kind.minus("CK")}:
            inputs.holding(reader=FeatureReader(Config(), hmms.input_transform))
        return self._with_parameters(inputs)

    def _with_parameters(self, inputs: Inputs) -> Inputs:
        return inputs.holding(hmms=self._models._set, mapping=self._mapping._mapping if self._mapping else None)


def _dictionary(given: PathLike | abc.Mapping[str, str | Sequence[str]]) -> Dictionary:
    if isinstance(given, str | os.PathLike):
        return read_dictionary(given)
    require_type(abc.Mapping, "a path, or a dict of each word's models", dictionary=given)
    words = {}
    for line, (word, spoken) in enumerate(given.items(), 1):
        require_type(str, "words as its keys", dictionary=word)
        variants = [spoken] if isinstance(spoken, str) else as_names(f"dictionary[{word!r}]", spoken)
        words[word] = [Pronunciation(word, word, 1.0, tuple(variant.split()), line) for variant in variants]
    return Dictionary("the dictionary", {word: variants for word, variants in words.items() if variants})


def _best(found: Result, level: Level) -> list[Word] | None:
    return _words(found.paths[0], found.period, level) if found.paths else None


def _words(path: Path, period: int, level: Level) -> list[Word]:
    if level == "word":
        segments = [(word.output, word.start, word.end, word.score) for word in path.words if word.output]
    else:
        segments = [(one.name, one.start, one.end, one.score) for word in path.words for one in word.models]
    return [Word(name, start * period / 1e7, end * period / 1e7, score) for name, start, end, score in segments]


def _log_epoch(epoch: Epoch) -> None:
    log.info("%s", epoch)
