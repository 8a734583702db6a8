"""Converts the API's utterances and transcripts, in files or in memory, to the inputs of a stage."""

import contextlib
import functools
import os
from collections.abc import Iterator, Sequence

from threadpoolctl import ThreadpoolController

from hkutools.api.arguments import as_count, as_list
from hkutools.api.features import Features, as_source
from hkutools.api.settings import as_names, as_paths
from hkutools.errors import HkuError
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lists.script import Source, parse_source
from hkutools.pipeline.inputs import CACHE_MEGABYTES, Inputs
from hkutools.runtime.files import PathLike

Utterance = Features | PathLike
Transcripts = PathLike | Sequence[PathLike] | Sequence[Sequence[str]]  # MLFs, or a list of names for each utterance


@contextlib.contextmanager
def stage_inputs(
    utterances: Sequence[Utterance], transcripts: Transcripts | None, config: Config, jobs: int | None
) -> Iterator[Inputs]:
    """Yield the inputs for one call of the API. Meanwhile BLAS has one thread, as it has in a command."""
    if jobs:
        jobs = as_count("jobs", jobs, 1)
    inputs = Inputs(jobs=jobs, cache=CACHE_MEGABYTES).holding(config=config, sources=_sources(utterances))
    if transcripts is not None:
        _add_transcripts(inputs, transcripts)
    # Its threads would fight ours, and make sums depend on the number of cores.
    with _blas().limit(limits=1) if len(inputs.sources) > 1 else contextlib.nullcontext():
        yield inputs


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _sources(utterances: Sequence[Utterance]) -> list[Source]:
    if isinstance(utterances, str | os.PathLike | Features):
        utterances = [utterances]
    sources = []
    for index, utterance in enumerate(as_list("utterances", utterances, "a list of paths or of Features")):
        if isinstance(utterance, Features):
            sources.append(as_source(utterance, f"utterance {index}"))
        elif isinstance(utterance, str | os.PathLike):
            sources.append(parse_source(os.fspath(utterance)))
        else:
            found = type(utterance).__name__
            raise HkuError(f"utterance {index} is of type {found}; give a path, or wrap an array in Features")
    if not sources:
        raise HkuError("there are no utterances; give at least one")
    return sources


def _add_transcripts(inputs: Inputs, transcripts: Transcripts) -> None:
    if isinstance(transcripts, str | os.PathLike):
        transcripts = [transcripts]
    given: list[PathLike | Sequence[str]] = as_list(
        "transcripts", transcripts, "MLFs, or a list of words for each utterance"
    )
    paths = [one for one in given if isinstance(one, str | os.PathLike)]
    lists = [
        list(as_names(f"transcripts[{index}]", one))
        for index, one in enumerate(given)
        if not isinstance(one, str | os.PathLike)
    ]
    if not lists:
        if any(source.held is not None for source in inputs.sources):
            raise HkuError("features in memory have no name to look up in an MLF; give a list of words for each")
        inputs.mlfs = as_paths("transcripts", paths)
        return
    if paths or len(lists) != len(inputs.sources):
        raise HkuError(f"found {len(lists)} lists of words for {len(inputs.sources)} utterances; give each its own")
    named: dict[str, list[str]] = {}
    for source, words in zip(inputs.sources, lists, strict=True):
        if named.setdefault(source.name, words) != words:
            raise HkuError(
                "it is given twice, with different words; name each part as name=file[first,last]", source.name
            )
    inputs.holding(labels=LabelStore.of(named))
