"""What the stages that run models over speech take: named by paths, and each loaded once, when first wanted."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hkutools.errors import HkuError, UsageError, log

# Every command imports this module for its --help, so numpy and numba come in only where they are used.
if TYPE_CHECKING:
    from hkutools.data.batch import Expectation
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
    """`jobs` threads, or the Dask cluster at the address `scheduler`."""
    from hkutools.runtime.parallel.workers import Workers

    if scheduler is None:
        yield Workers(jobs)
        return

    from hkutools.runtime.parallel.cluster import Cluster, Connection

    with contextlib.closing(Connection(scheduler)) as connection:
        yield Cluster(jobs, connection=connection)


@dataclass
class Inputs:
    """The fields are the commands' shared options. Leaving a `with` block lets go of the cluster, if any."""

    files: Sequence[str] = ()
    configs: Sequence[str] = ()
    script: str | None = None
    source_format: str | None = None
    jobs: int | None = None
    scheduler: str | None = None
    cache: float = 0.0  # megabytes
    mmfs: Sequence[str] = ()
    model_dir: str | None = None
    model_ext: str | None = None
    model_list: str | None = None
    mlfs: Sequence[str] = ()
    label_dir: str | None = None
    label_ext: str = "lab"
    label_format: str | None = None
    mapping_file: str | None = None
    labelling: str | None = None  # "fast" or "exact"
    command: str | None = None  # whose configuration keys hold

    def __post_init__(self) -> None:
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def holding(self, **loaded: Any) -> Inputs:
        """Take things that are in memory already, such as `hmms`, `sources` or `mapping`, in place of their files."""
        for name, value in loaded.items():
            assert isinstance(getattr(Inputs, name), cached_property), name
            setattr(self, name, value)
        return self

    @cached_property
    def config(self) -> Config:
        """The -C files as the command sees them. -F wins over their SOURCEFORMAT."""
        from hkutools.formats.config.reader import read_config

        config = read_config(self.configs, self.command)
        return config.updated(SOURCEFORMAT=self.source_format) if self.source_format else config

    @cached_property
    def reader(self) -> FeatureReader:
        """Reads TARGETKIND, through the models' input transform if they have one."""
        from hkutools.features.reader import FeatureReader

        return FeatureReader(self.config, self.hmms.input_transform if self.has_models else None)

    @cached_property
    def sources(self) -> list[Source]:
        """The files on the command line, and then those in -S."""
        from hkutools.formats.lists.script import gather

        return gather(self.files, self.script)

    def pairs(self) -> tuple[list[Source], list[Source]]:
        """The inputs taken two at a time: all the firsts, and all the seconds."""
        from hkutools.formats.lists.script import parse_source, read_pairs

        if len(self.files) % 2 or not (self.files or self.script):
            raise UsageError("expected pairs of files, on the command line or in -S")
        named = [parse_source(name) for name in self.files]
        named += [source for pair in (read_pairs(self.script) if self.script else []) for source in pair]
        if not named:
            raise HkuError("the script lists no files", self.script)
        return named[::2], named[1::2]

    @cached_property
    def hmms(self) -> HmmSet:
        """The models of -H, -d, -x and the model list."""
        from hkutools.data.batch import check_magnitudes
        from hkutools.formats.mmf import load_models
        from hkutools.formats.transforms.macros import holds_transforms

        # HTK's users also load transforms and their classes with -H.
        mmfs = [path for path in self.mmfs if not holds_transforms(path)]
        return check_magnitudes(load_models(mmfs, self.model_list, self.model_dir, self.model_ext, self.config))

    @property
    def has_models(self) -> bool:
        """Whether models are named or held."""
        return self.model_list is not None or "hmms" in vars(self)

    @cached_property
    def labels(self) -> LabelStore:
        """The transcripts of -I, -L, -X and -G."""
        from hkutools.formats.labels.dialects import LabelReading
        from hkutools.formats.labels.store import LabelStore

        reading = LabelReading.from_config(self.config, self.label_format)
        mask = self.config.text("LABFILEMASK", None) if self.config.reads("LABFILEMASK") else None
        return LabelStore(self.mlfs, self.label_dir, self.label_ext, reading, mask)

    @cached_property
    def workers(self) -> Workers:
        """The threads of --jobs, or the cluster of --scheduler."""
        from hkutools.runtime.parallel.workers import OWN_STREAMS

        if self.scheduler and (streams := [name for name in self.files if name.startswith(OWN_STREAMS)]):
            raise UsageError(f"a cluster's workers cannot reach {streams[0]}; name a file, or drop --scheduler")
        return self._resources.enter_context(open_workers(self.jobs, self.scheduler))

    @cached_property
    def mapping(self) -> Mapping | None:
        """The mapping of --mapping, if any, checked against the models."""
        if self.mapping_file is None:
            if self.labelling:
                raise UsageError("--labelling needs --mapping")
            return None

        from hkutools.training.mapping.file import read_mapping

        mapping = replace(read_mapping(self.mapping_file), exact_labels=self.labelling == "exact")
        if self.has_models:
            mapping.check_models(self.hmms)
        return mapping

    @property
    def expectation(self) -> Expectation | None:
        """The features that the models, or failing them the mapping, were made for."""
        from hkutools.data.batch import Expectation

        if self.has_models:
            return Expectation(self.hmms.kind, self.hmms.size, self.hmms.source)
        return self.mapping.expectation if self.mapping else None

    def corpus(self, sources: Sequence[Source] | None = None, mapped: bool = True, **more: Any) -> Corpus:
        """The inputs as features of the models' kind; with `mapped`, through the mapping if there is one.

        `more` sets further fields of the `Corpus`.
        """
        from hkutools.data.corpus import Corpus

        settings: dict[str, Any] = {
            "reader": self.reader,
            "workers": self.workers,
            "expected": self.expectation,
            "transform": self.mapping.apply if mapped and self.mapping else None,
            "cache_megabytes": self.cache,
        }
        return Corpus(self.sources if sources is None else sources, **(settings | more))

    def check_floor(self, min_variance: float) -> None:
        """Warn if the models' own variance floor overrides -v."""
        if min_variance and self.hmms.variance_floor is not None:
            log.warning("-v has no effect, as %s has the floor varFloor1", self.hmms.source)

    def binary(self, asked: bool) -> bool:
        """Whether to write models in binary form: if -B or the configuration asks for it."""
        return asked or self.config.flag("SAVEBINARY", False)
