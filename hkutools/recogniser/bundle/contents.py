"""The contents of a recogniser bundle: front end, acoustic models, dictionary, and word graph or n-gram."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from hkutools.arrays import Floats
from hkutools.data.batch import FeatureSpec, check_magnitudes
from hkutools.errors import HkuError, did_you_mean
from hkutools.features.front_end import FrontEnd
from hkutools.features.packing import packed_reader
from hkutools.features.reader import FeatureReader
from hkutools.features.registry import file_keys
from hkutools.formats.audio.waveform import Audio, AudioSettings
from hkutools.formats.config.reader import Config, Setting
from hkutools.formats.features import Features
from hkutools.formats.lexicon.dictionary import Dictionary, read_dictionary
from hkutools.formats.lexicon.word_index import WordIndex
from hkutools.formats.lists.model_list import read_physical_names
from hkutools.formats.lists.script import Source
from hkutools.formats.mmf import load_models
from hkutools.formats.native import manifest as manifests
from hkutools.formats.native.manifest import SearchEntry, SystemEntry, Widths
from hkutools.formats.slf.networks import WordNetwork, read_slf
from hkutools.model.hmmset import HmmSet
from hkutools.recogniser.bundle.configs import read_portable
from hkutools.recogniser.bundle.phones import PhoneSet
from hkutools.recogniser.bundle.storage import BundleFiles, read_stored
from hkutools.recogniser.transcribe.recording import AudioFormat
from hkutools.runtime.files import PathLike
from hkutools.runtime.garbage_collection import many_objects
from hkutools.search.beam import Beam
from hkutools.search.options import SearchOptions
from hkutools.training.adaptation.per_utterance import OnlineMapping, Vts

# A recogniser has only some of these parts, and the modules of the others would slow its start.
if TYPE_CHECKING:
    from hkutools.language.ngram import NgramModel
    from hkutools.training.kernels.machines import Machines
    from hkutools.training.mapping.model import Mapping


class SpeakerTransform(NamedTuple):
    """Settings for estimating a speaker's CMLLR (fMLLR) transform from the phones of the first pass."""

    iterations: int
    beam: Beam


@dataclass(eq=False)
class System:
    """The acoustic model of one decoding pass: its HMMs, feature configuration, mapping and search options."""

    coding: Config  # the configuration that turns audio into stored features
    use: Config  # the configuration that turns stored features into the models' features, and words into models
    models_file: str
    list_file: str
    mapping_file: str | None = None
    trees: str | None = None
    search: SearchOptions = field(default_factory=SearchOptions)

    @cached_property
    def config(self) -> Config:
        """Both configurations as one, as VTS needs them."""
        return Config(self.coding.without("SOURCERATE").settings + self.use.settings)

    @cached_property
    def hmms(self) -> HmmSet:
        """The HMM set. Unlike a command, this never looks for a listed model in a file of its name."""
        with many_objects():
            hmms = check_magnitudes(load_models([self.models_file], None, config=self.use))
            listed = read_physical_names(self.list_file)
            try:
                return replace(hmms, logical={name: hmms.logical[physical] for name, physical in listed.items()})
            except KeyError as error:
                (name,) = error.args
                problem = f"{name} is not in {self.models_file}{did_you_mean(name, hmms.logical)}"
                raise HkuError(f"{problem}; the two files are of different recognisers", self.list_file) from None

    @cached_property
    def phones(self) -> PhoneSet:
        """The phone set and its context dependence, from the model list."""
        with many_objects():
            return PhoneSet(self.hmms.logical)

    @cached_property
    def mapping(self) -> Mapping | None:
        """The mapping, if any, checked against the models."""
        if self.mapping_file is None:
            return None

        from hkutools.training.mapping.file import read_mapping

        mapping = read_mapping(self.mapping_file)
        mapping.check_models(self.hmms)
        return mapping

    @cached_property
    def reader(self) -> FeatureReader:
        """The reader that converts stored features to the models' kind."""
        return FeatureReader(self.use, self.hmms.input_transform)

    def features(self, statics: Features, name: str = "audio") -> Features:
        """Convert one utterance's stored features to the models' kind. The mapping is not applied."""
        features = self.reader.read(Source(name, name, held=statics))
        FeatureSpec(self.hmms.kind, self.hmms.size, self.hmms.source).check(features, name)
        return features


@dataclass(eq=False)
class Bundle:
    """A recogniser's parts, each loaded on first use. It has a word graph or an n-gram, and at most one adaptation."""

    path: str
    sample_rate: int
    system: System
    dictionary_source: Dictionary | str  # a large one is quicker for the n-gram search by its path
    graph_source: WordNetwork | str | None = None
    lm_file: str | None = None
    pauses: tuple[str, ...] = ()  # non-speech words
    first_pass: System | None = None
    speaker_transform: SpeakerTransform | None = None
    adaptation: OnlineMapping | Vts | None = None
    kernel_file: str | None = None
    front_end_files: dict[str, str] = field(default_factory=dict)  # maps a configuration key to the file that it names
    acoustic_scale: float | None = None  # see acoustic_scale.py; version 1 stores none
    description: str = ""
    stored: BundleFiles | None = field(default=None, repr=False)  # keeps an archive's files in place

    @property
    def has_ngram(self) -> bool:
        """Whether its language model is an n-gram, and not a word graph."""
        return self.lm_file is not None

    @property
    def audio_format(self) -> AudioFormat:
        """The sample rate, bandwidth and file settings of its training audio."""
        bandwidth = min(self.front_end.bandwidth, self.sample_rate / 2)
        return AudioFormat(self.sample_rate, bandwidth, AudioSettings.from_config(self.system.coding))

    @cached_property
    def dictionary(self) -> Dictionary:
        """Every word's pronunciations."""
        source = self.dictionary_source
        with many_objects():
            return read_dictionary(source) if isinstance(source, str) else source

    @cached_property
    def word_index(self) -> WordIndex:
        """The dictionary, for looking up a few words quickly."""
        source = self.dictionary_source
        with many_objects():
            return WordIndex.read(source) if isinstance(source, str) else WordIndex.of(source)

    @cached_property
    def graph(self) -> WordNetwork | None:
        """The word network, if it has one."""
        source = self.graph_source
        return read_slf(source) if isinstance(source, str) else source

    @cached_property
    def language_model(self) -> NgramModel | None:
        """The n-gram, if it has one."""
        if self.lm_file is None:
            return None

        from hkutools.language.loading import load_ngram

        with many_objects():
            return load_ngram(self.lm_file)

    @cached_property
    def kernel(self) -> Machines | None:
        """The support vector machines that correct the best path, if it has any."""
        if self.kernel_file is None:
            return None

        from hkutools.training.kernels.machines import read_machines

        return read_machines(self.kernel_file)

    @cached_property
    def _audio_reader(self) -> FeatureReader:
        return packed_reader(self.system.coding, self.front_end_files)

    @property
    def front_end(self) -> FrontEnd:
        """The front end, which both passes share."""
        return self._audio_reader.front_end

    def statics(self, samples: Floats, name: str = "audio") -> Features:
        """Run the front end, as feat-extract would. `samples` (n,) are float32 in 16-bit units, at `sample_rate`."""
        return self._audio_reader.read(Source(name, name, held=Audio(samples, 1e7 / self.sample_rate)))


def holding[Lazy: (System, Bundle)](lazy: Lazy, **loaded: Any) -> Lazy:
    """Set lazily loaded parts of a `System` or `Bundle`, such as `hmms`, to objects that are already in memory."""
    for name, value in loaded.items():
        assert isinstance(getattr(type(lazy), name), cached_property), name
        setattr(lazy, name, value)
    return lazy


def open_bundle(path: PathLike, private_copy: bool = False) -> Bundle:
    """Open a recogniser folder, or a zip archive of one. Every file is checked against the manifest.

    Parts are loaded on first use. With `private_copy` they come from a temporary copy, so the folder may then change.
    """
    stored = read_stored(path, private_copy)
    manifest = stored.manifest
    coding = read_portable(stored.path(manifest.coding))
    check_rate(coding, manifest.sample_rate)
    adaptation: OnlineMapping | Vts | None = None
    if manifest.online_mapping:
        adaptation = OnlineMapping(**asdict(manifest.online_mapping))
    if manifest.vts:
        adaptation = Vts(**asdict(manifest.vts))
    speakers = manifest.speaker_transform
    return Bundle(
        path=os.fspath(path),
        sample_rate=manifest.sample_rate,
        system=_system(stored, manifest.system, coding),
        dictionary_source=stored.path(manifest.dictionary),
        graph_source=manifest.network and stored.path(manifest.network),
        lm_file=manifest.lm and stored.path(manifest.lm),
        pauses=manifest.pauses,
        first_pass=_system(stored, manifest.first_pass, coding) if manifest.first_pass else None,
        speaker_transform=SpeakerTransform(speakers.iterations, _beam(speakers.beam)) if speakers else None,
        adaptation=adaptation,
        kernel_file=manifest.kernel and stored.path(manifest.kernel),
        front_end_files=_front_end_files(stored, coding),
        acoustic_scale=manifest.acoustic_scale,
        description=manifest.description,
        stored=stored,
    )


def check_rate(coding: Config, sample_rate: int) -> None:
    """Refuse a SOURCERATE that means another sample rate. HTK's users round it, as to 227 for 44.1 kHz."""
    period = 1e7 / sample_rate
    if abs(coding.number("SOURCERATE", period) - period) > 1:
        raise coding.error("SOURCERATE", f"the recogniser is for {sample_rate} Hz, which is a period of {period:g}")


def _front_end_files(stored: BundleFiles, coding: Config) -> dict[str, str]:
    files = stored.manifest.front_end_files
    with_files = Config(coding.settings + tuple(Setting(None, key, name) for key, name in files.items()))
    for key in sorted(files.keys() - file_keys(with_files)):
        problem = f"its front end takes no file for {key:.40}; make the recogniser again with hku pack"
        raise HkuError(problem, stored.path(manifests.NAME))
    return {key: stored.path(name) for key, name in files.items()}


def _system(stored: BundleFiles, entry: SystemEntry, coding: Config) -> System:
    return System(
        coding=coding,
        use=read_portable(stored.path(entry.config)),
        models_file=stored.path(entry.models),
        list_file=stored.path(entry.list),
        mapping_file=entry.mapping and stored.path(entry.mapping),
        trees=entry.trees and stored.path(entry.trees),
        search=_search(entry.search),
    )


def _search(entry: SearchEntry) -> SearchOptions:
    return replace(SearchOptions(**asdict(entry)), beam=_beam(entry.beam))


def _beam(widths: Widths) -> Beam:
    return Beam(**asdict(widths))
