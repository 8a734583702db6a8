"""The inputs of the stages that run models over speech. They are named by paths, and each is loaded on first use."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hkutools.errors import HkuError, UsageError

# Every command imports this module for its --help, so numpy and numba come in only where they are used.
if TYPE_CHECKING:
    from hkutools.data.batch import FeatureSpec
    from hkutools.data.corpus import Corpus
    from hkutools.features.reader import FeatureReader
    from hkutools.formats.config.reader import Config
    from hkutools.formats.labels.store import LabelStore
    from hkutools.formats.lists.script import Source
    from hkutools.model.hmmset import HmmSet
    from hkutools.runtime.parallel.workers import Workers
    from hkutools.training.mapping.model import Mapping

CACHE_MEGABYTES = 400  # the default room for features between passes


@contextlib.contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Yield `jobs` threads, or the workers of the Dask cluster at the address `scheduler`."""
    from hkutools.runtime.parallel.workers import Workers

    if scheduler is None:
        yield Workers(jobs)
        return

    from hkutools.runtime.parallel.cluster import Cluster, Connection

    with contextlib.closing(Connection(scheduler)) as connection:
        yield Cluster(jobs, connection=connection)


@dataclass
class Inputs:
    """A stage's speech, models, labels, mapping and workers. Leaving a `with` block disconnects from any cluster."""

    files: Sequence[str] = ()
    configs: Sequence[str] = ()
    script: str | None = None
    source_format: str | None = None
    jobs: int | None = None
    scheduler: str | None = None
    cache: float = 0.0  # megabytes for features between passes
    mmfs: Sequence[str] = ()  # model files
    model_dir: str | None = None
    model_ext: str | None = None
    model_list: str | None = None
    mlfs: Sequence[str] = ()
    label_dir: str | None = None
    label_ext: str = "lab"
    label_format: str | None = None
    mapping_file: str | None = None
    labelling: str | None = None  # how the mapping finds an utterance's class: "fast" or "exact"
    command: str | None = None  # the command whose configuration keys apply

    def __post_init__(self) -> None:
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def holding(self, **loaded: Any) -> Inputs:
        """Use objects in memory, such as `hmms`, `sources` or `mapping`, in place of their files. Returns self."""
        for name, value in loaded.items():
            assert isinstance(getattr(Inputs, name), cached_property), name
            setattr(self, name, value)
        return self

    @cached_property
    def config(self) -> Config:
        """The configuration as the command sees it. `source_format` overrides its SOURCEFORMAT."""
        from hkutools.formats.config.reader import read_config

        config = read_config(self.configs, self.command)
        return config.updated(SOURCEFORMAT=self.source_format) if self.source_format else config

    @cached_property
    def reader(self) -> FeatureReader:
        """The feature reader, which gives TARGETKIND and applies the models' input transform if they have one."""
        from hkutools.features.reader import FeatureReader

        return FeatureReader(self.config, self.hmms.input_transform if self.has_models else None)

    @cached_property
    def sources(self) -> list[Source]:
        """The utterances: those of `files`, and then those that the script file lists."""
        from hkutools.formats.lists.script import gather

        return gather(self.files, self.script)

    def pairs(self) -> tuple[list[Source], list[Source]]:
        """The files taken two at a time, as two lists: the first of each pair, and the second."""
        from hkutools.formats.lists.script import parse_source, read_pairs

        if len(self.files) % 2 or not (self.files or self.script):
            raise UsageError("expected pairs of files, as arguments or in a script file")
        named = [parse_source(name) for name in self.files]
        named += [source for pair in (read_pairs(self.script) if self.script else []) for source in pair]
        if not named:
            raise HkuError("the script lists no files", self.script)
        return named[::2], named[1::2]

    @cached_property
    def hmms(self) -> HmmSet:
        """The listed models, from the model files or from a file each in `model_dir`."""
        from hkutools.data.batch import check_magnitudes
        from hkutools.formats.mmf import load_models
        from hkutools.formats.transforms.macros import holds_transforms

        # HTK's users also load transforms and their classes as model files.
        mmfs = [path for path in self.mmfs if not holds_transforms(path)]
        return check_magnitudes(load_models(mmfs, self.model_list, self.model_dir, self.model_ext, self.config))

    @property
    def has_models(self) -> bool:
        """Whether there are models, in files or in memory."""
        return self.model_list is not None or "hmms" in vars(self)

    @cached_property
    def labels(self) -> LabelStore:
        """The transcripts, from MLFs or from a label file for each utterance."""
        from hkutools.formats.labels.dialects import LabelReading
        from hkutools.formats.labels.store import LabelStore

        reading = LabelReading.from_config(self.config, self.label_format)
        mask = self.config.text("LABFILEMASK", None) if self.config.reads("LABFILEMASK") else None
        return LabelStore(self.mlfs, self.label_dir, self.label_ext, reading, mask)

    @cached_property
    def workers(self) -> Workers:
        """The threads or the cluster that batches are shared among."""
        from hkutools.runtime.parallel.workers import OWN_STREAMS

        if self.scheduler and (streams := [name for name in self.files if name.startswith(OWN_STREAMS)]):
            raise UsageError(f"a cluster's workers cannot reach {streams[0]}; name a file, or work on this machine")
        return self._resources.enter_context(open_workers(self.jobs, self.scheduler))

    @cached_property
    def mapping(self) -> Mapping | None:
        """The stochastic vector mapping, if there is one, checked against the models."""
        if self.mapping_file is None:
            return None

        from hkutools.training.mapping.file import read_mapping

        mapping = replace(read_mapping(self.mapping_file), exact_labels=self.labelling == "exact")
        if self.has_models:
            mapping.check_models(self.hmms)
        return mapping

    @property
    def feature_spec(self) -> FeatureSpec | None:
        """The kind and size of features that the models, or failing them the mapping, were trained on."""
        from hkutools.data.batch import FeatureSpec

        if self.has_models:
            return FeatureSpec(self.hmms.kind, self.hmms.size, self.hmms.source)
        return self.mapping.feature_spec if self.mapping else None

    def corpus(self, sources: Sequence[Source] | None = None, mapped: bool = True, **more: Any) -> Corpus:
        """The inputs as features of the models' kind; with `mapped`, through the mapping if there is one.

        `more` sets further fields of the `Corpus`.
        """
        from hkutools.data.corpus import Corpus

        settings: dict[str, Any] = {
            "reader": self.reader,
            "workers": self.workers,
            "expected": self.feature_spec,
            "transform": self.mapping.apply if mapped and self.mapping else None,
            "cache_megabytes": self.cache,
        }
        return Corpus(self.sources if sources is None else sources, **(settings | more))

    def check_floor(self, min_variance: float) -> None:
        """Warn if the models' own variance floor overrides `min_variance`."""
        from hkutools.training.baum_welch.update import warn_if_floor_overridden

        warn_if_floor_overridden(self.hmms, min_variance)

    def binary(self, asked: bool) -> bool:
        """Whether to write models in binary form: if the caller or SAVEBINARY asks for it."""
        return asked or self.config.flag("SAVEBINARY", False)
