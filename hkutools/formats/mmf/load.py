"""Load a model set: the macro files, then a file of its own for each listed model that they lack."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hkutools.arrays import Floats
from hkutools.errors import MOST_HINTS, HkuError, did_you_mean
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.model_list import ListedModel, read_model_list
from hkutools.formats.mmf.input_transforms import read_input_transform
from hkutools.formats.mmf.parser import parse_file
from hkutools.formats.mmf.pools import Pools
from hkutools.formats.mmf.save import saving_settings
from hkutools.model.hmmset import FLOOR_NAME, HmmSet
from hkutools.runtime.garbage_collection import many_objects
from hkutools.runtime.journal import read_consistent
from hkutools.runtime.overwrite_guard import register_input


def load_models(
    mmfs: Sequence[str],
    model_list: str | None,
    directory: str | None = None,
    extension: str | None = None,
    config: Config | None = None,
    *,
    transform_folders: Sequence[str] = (),
    allow_blank: bool = False,
) -> HmmSet:
    """Load the models of `model_list`, or with None every model, as -H, -d, -x and -J say.

    With `allow_blank`, a variance that is all zeros is taken as all ones, where otherwise it is refused.
    """
    config = config or Config()
    pools = _new_pools(config, transform_folders=transform_folders, allow_blank=allow_blank)
    with many_objects():
        files = _read_files(mmfs, pools, config)
        if model_list is None:
            if not files:
                raise HkuError("no model file was given; name one with -H")
            return replace(pools.to_set(pools.models, files), saving=saving_settings(config))

        model_list = config.input_path("HMMLISTFILTER", model_list)
        register_input(model_list, "model list")  # CO may rewrite it
        entries = read_model_list(model_list)
        single_files = []
        missing: dict[str, ListedModel] = {}
        index_of = pools.models
        for entry in [entry for entry in entries if entry.physical not in index_of]:
            if ("h", entry.physical) in pools.macros or entry.physical in missing:
                continue
            path = os.path.join(directory or "", entry.physical + (f".{extension}" if extension else ""))
            if not os.path.isfile(config.input_path("HMMDEFFILTER", path)) or path in files:
                missing[entry.physical] = entry
                continue
            parse_file(_contents(path, config), path, pools, entry.physical)
            if ("h", entry.physical) not in pools.macros:
                raise HkuError(f'expected the model "{entry.physical}" in this file; correct its ~h line', path)
            single_files.append(path)
        if missing:
            raise _missing_error(list(missing.values()), pools, model_list, files, directory)
        if single_files:
            index_of = pools.models
        hmms = pools.to_set({entry.logical: index_of[entry.physical] for entry in entries}, files + single_files)
    if hmms.unlisted and not config.flag("ALLOWOTHERHMMS", True):
        problem = f"{hmms.source} has {len(hmms.unlisted)} models that {model_list} lacks, such as {hmms.unlisted[0]}"
        raise config.error("ALLOWOTHERHMMS", problem)
    return replace(hmms, single_files=single_files, saving=saving_settings(config))


def load_prototype(mmfs: Sequence[str], path: str, new_name: str | None = None, config: Config | None = None) -> HmmSet:
    """Load one model, named after `path`: from the macro files if they have it, and otherwise from that file."""
    config = config or Config()
    pools = _new_pools(config, prototype=True)
    files = _read_files(mmfs, pools, config)
    name = os.path.splitext(os.path.basename(path))[0]
    single_files = []
    if ("h", name) not in pools.macros:
        before = len(pools.hmms)
        parse_file(_contents(path, config), path, pools, name)
        single_files.append(path)
        added = {hmm.name for hmm in pools.hmms[before:]}
        if len(added) != 1:
            raise HkuError(f"expected a prototype, which is one model, but found {len(added)} models", path)
    index = len(pools.hmms) - 1 if single_files else pools.macros["h", name].index
    name = new_name or name
    macro = pools.macros.pop(("h", pools.hmms[index].name))
    pools.macros["h", name] = replace(macro, name=name)
    pools.hmms[index] = replace(pools.hmms[index], name=name)
    hmms = pools.to_set({name: index}, files + single_files)
    return replace(hmms, single_files=single_files, saving=saving_settings(config))


def parse_mmf(data: bytes, path: str) -> HmmSet:
    """Parse one file's bytes as a set, with each model listed under its own name. `path` is for messages."""
    pools = Pools()
    parse_file(data, path, pools)
    return pools.to_set(pools.models, [path])


def read_variance_floor(path: str) -> Floats:
    """Read the variance floor, of shape (size,), from a vFloors file or from any model file."""
    pools = Pools()
    parse_file(read_consistent(path, "models"), path, pools)
    if ("v", FLOOR_NAME) not in pools.macros:
        raise HkuError(f'there is no ~v "{FLOOR_NAME}" here; hmm-init -f writes one, to vFloors', path)
    floor: Floats = pools.variances.table(pools.size)[pools.macros["v", FLOOR_NAME].index]
    return floor


def _new_pools(config: Config, **settings: Any) -> Pools:
    """Empty pools, but for the transform of MATTRANFN, which HTK's files may name without defining."""
    pools = Pools(check_weights=config.flag("CHKHMMDEFS", True), **settings)
    if path := config.text("MATTRANFN", None):
        pools.input_transform = read_input_transform(path)
        pools.transforms[str(pools.input_transform.name)] = pools.input_transform
    return pools


def _contents(path: str, config: Config) -> bytes:
    """Read a model file. It keeps its own name even if a filter adds .gz, so that it is saved under that name."""
    return read_consistent(config.input_path("HMMDEFFILTER", path), "models")


def _read_files(mmfs: Sequence[str], pools: Pools, config: Config) -> list[str]:
    """Parse each file, once however often it is named. Returns their paths."""
    files = list(dict.fromkeys(os.fspath(path) for path in mmfs))
    for path in files:
        parse_file(_contents(path, config), path, pools)
    return files


def _missing_error(
    missing: list[ListedModel], pools: Pools, model_list: str, files: list[str], directory: str | None
) -> HkuError:
    known = [hmm.name for hmm in pools.hmms]
    names = ", ".join(
        f"{entry.physical} on line {entry.line}" + (did_you_mean(entry.physical, known) if i < MOST_HINTS else "")
        for i, entry in enumerate(missing)
    )
    places = " or ".join([*files, f"the folder {directory}"] if directory else files)
    where = f"not in {places}" if places else "not found (name their files with -H, or their folder with -d)"
    count = "1 model is" if len(missing) == 1 else f"{len(missing)} models are"
    return HkuError(f"{count} {where}: {names}", model_list)
