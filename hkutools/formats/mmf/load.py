"""Load a model set: the macro files, then a file of its own for each listed model that they lack."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.mmf.journal import read_consistent
from hkutools.formats.mmf.parser import parse_file
from hkutools.formats.mmf.pools import Pools
from hkutools.formats.model_list import ListedModel, read_model_list
from hkutools.model.hmmset import HmmSet
from hkutools.model.prune import prune

# Near matches are slow to find in a large set.
_MAX_SUGGESTIONS = 20


def load_models(
    mmfs: Sequence[str], model_list: str | None, directory: str | None = None, extension: str | None = None
) -> HmmSet:
    """Load the models of `model_list`, or with None every model, as -H, -d and -x say."""
    pools, files = _read_files(mmfs)
    if model_list is None:
        return _whole_set(pools, files)

    entries = read_model_list(model_list)
    single_files = []
    missing: dict[str, ListedModel] = {}
    for entry in entries:
        if ("h", entry.physical) in pools.macros or entry.physical in missing:
            continue
        path = os.path.join(directory or "", entry.physical + (f".{extension}" if extension else ""))
        if not os.path.isfile(path) or path in files:
            missing[entry.physical] = entry
            continue
        parse_file(read_consistent(path), path, pools, entry.physical)
        if ("h", entry.physical) not in pools.macros:
            raise HkuError(f'expected the model "{entry.physical}" in this file; correct its ~h line', path)
        single_files.append(path)
    if missing:
        raise _missing_error(list(missing.values()), pools, model_list, files, directory)

    return _listed_set(pools, {e.logical: pools.macros["h", e.physical].index for e in entries}, files, single_files)


def load_prototype(mmfs: Sequence[str], path: str, new_name: str | None = None) -> HmmSet:
    """One model, named after `path`: from the macro files if they have it, and otherwise from that file."""
    pools, files = _read_files(mmfs)
    name = os.path.splitext(os.path.basename(path))[0]
    single_files = []
    if ("h", name) not in pools.macros:
        before = len(pools.hmms)
        parse_file(read_consistent(path), path, pools, name)
        single_files.append(path)
        added = pools.hmms[before:]
        if len(added) != 1:
            raise HkuError(f"expected a prototype, which is one model, but found {len(added)} models", path)
    index = len(pools.hmms) - 1 if single_files else pools.macros["h", name].index
    name = new_name or name
    macro = pools.macros.pop(("h", pools.hmms[index].name))
    pools.macros["h", name] = replace(macro, name=name)
    pools.hmms[index] = replace(pools.hmms[index], name=name)
    return _listed_set(pools, {name: index}, files, single_files)


def _read_files(mmfs: Sequence[str]) -> tuple[Pools, list[str]]:
    pools = Pools()
    files = [os.fspath(path) for path in mmfs]
    for path in files:
        parse_file(read_consistent(path), path, pools)
    return pools, files


def _listed_set(pools: Pools, logical: dict[str, int], files: list[str], single_files: list[str]) -> HmmSet:
    hmms = pools.to_set(logical, files + single_files)
    listed = set(logical.values())
    hmms.single_files = single_files
    hmms.unlisted = [hmm.name for index, hmm in enumerate(hmms.hmms) if index not in listed]
    return prune(hmms) if hmms.unlisted else hmms


def parse_mmf(data: bytes, path: str) -> HmmSet:
    """The set in one file's bytes, each model listed under its own name. `path` is for messages."""
    pools = Pools()
    parse_file(data, path, pools)
    return _whole_set(pools, [path])


def _whole_set(pools: Pools, files: list[str]) -> HmmSet:
    if not files:
        raise HkuError("no model file was given; name one with -H")
    return pools.to_set({hmm.name: index for index, hmm in enumerate(pools.hmms)}, files)


def _missing_error(
    missing: list[ListedModel], pools: Pools, model_list: str, files: list[str], directory: str | None
) -> HkuError:
    known = [hmm.name for hmm in pools.hmms]
    names = ", ".join(
        f"{entry.physical} on line {entry.line}" + (did_you_mean(entry.physical, known) if i < _MAX_SUGGESTIONS else "")
        for i, entry in enumerate(missing)
    )
    places = " or ".join([*files, f"the folder {directory}"] if directory else files)
    where = f"not in {places}" if places else "not found (name their files with -H, or their folder with -d)"
    count = "1 model is" if len(missing) == 1 else f"{len(missing)} models are"
    return HkuError(f"{count} {where}: {names}", model_list)
