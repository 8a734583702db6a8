"""Write a recogniser as a folder of ordinary HTK files, under fixed names."""

import re
from dataclasses import asdict, replace

from hkutools.formats.compression import expanded, read_expanded
from hkutools.formats.config.reader import format_config
from hkutools.formats.lists.model_list import format_model_list
from hkutools.formats.mmf import format_mmf
from hkutools.formats.native.manifest import (
    Manifest,
    OnlineEntry,
    SearchEntry,
    SpeakerEntry,
    SystemEntry,
    VtsEntry,
    Widths,
)
from hkutools.formats.slf.networks import format_slf
from hkutools.model.hmmset import HmmSet, Saving
from hkutools.recogniser.bundle.contents import Bundle, System
from hkutools.recogniser.bundle.storage import write_stored
from hkutools.runtime.files import PathLike
from hkutools.runtime.journal import read_consistent
from hkutools.training.adaptation.per_utterance import OnlineMapping, Vts


def manifest_of(bundle: Bundle) -> Manifest:
    """The bundle's manifest, without the checksums."""
    adaptation, speakers = bundle.adaptation, bundle.speaker_transform
    return Manifest(
        description=bundle.description,
        sample_rate=bundle.sample_rate,
        coding="coding",
        front_end_files={key: _packed_name(key, path) for key, path in bundle.front_end_files.items()},
        acoustic_scale=bundle.acoustic_scale,
        dictionary="dict",
        network=None if bundle.graph_source is None else "net",
        lm="lm" if bundle.has_ngram else None,
        pauses=bundle.pauses,
        system=_entry(bundle.system, ""),
        first_pass=_entry(bundle.first_pass, "first-") if bundle.first_pass else None,
        speaker_transform=SpeakerEntry(speakers.iterations, Widths(**asdict(speakers.beam))) if speakers else None,
        online_mapping=OnlineEntry(**asdict(adaptation)) if isinstance(adaptation, OnlineMapping) else None,
        vts=VtsEntry(**asdict(adaptation)) if isinstance(adaptation, Vts) else None,
        kernel="kernel" if bundle.kernel_file else None,
    )


def _packed_name(key: str, path: str) -> str:
    """The name for a front end's file. It keeps its extension, which some libraries go by."""
    extension = re.search(r"\.[A-Za-z0-9]{1,10}$", path)
    return key.lower() + (extension[0] if extension else "")


def _entry(system: System, prefix: str) -> SystemEntry:
    search = {name: value for name, value in asdict(system.search).items() if name in SearchEntry.__dataclass_fields__}
    return SystemEntry(
        config=f"{prefix}config",
        models=f"{prefix}models",
        list=f"{prefix}hmmlist",
        mapping=f"{prefix}mapping" if system.mapping_file else None,
        trees=f"{prefix}trees" if system.trees else None,
        search=replace(SearchEntry(**search), beam=Widths(**search["beam"])),
    )


def save(bundle: Bundle, path: PathLike) -> None:
    """Write the folder, or with a `path` that ends in .zip an archive. Its dictionary must be a file."""
    assert isinstance(bundle.dictionary_source, str)
    manifest = manifest_of(bundle)
    contents = {manifest.coding: format_config(bundle.system.coding)}
    contents |= _contents(bundle.system, manifest.system)
    if bundle.first_pass and manifest.first_pass:
        contents |= _contents(bundle.first_pass, manifest.first_pass)
    contents[manifest.dictionary] = read_expanded(bundle.dictionary_source)
    if manifest.network and (network := bundle.graph_source):
        contents[manifest.network] = read_expanded(network) if isinstance(network, str) else format_slf(network)
    if manifest.lm and bundle.lm_file:
        contents[manifest.lm] = read_expanded(bundle.lm_file)
    if manifest.kernel and bundle.kernel_file:
        contents[manifest.kernel] = read_expanded(bundle.kernel_file)
    for key, name in manifest.front_end_files.items():
        contents[name] = read_consistent(bundle.front_end_files[key])
    write_stored(path, manifest, contents)


def _contents(system: System, entry: SystemEntry) -> dict[str, bytes]:
    hmms = system.hmms
    contents = {
        entry.config: format_config(system.use),
        entry.models: _one_file(hmms),
        entry.list: format_model_list({name: hmms.hmms[index].name for name, index in hmms.logical.items()}),
    }
    if entry.mapping and system.mapping_file:
        contents[entry.mapping] = expanded(read_consistent(system.mapping_file), system.mapping_file)
    if entry.trees and system.trees:
        contents[entry.trees] = read_expanded(system.trees)
    return contents


def _one_file(hmms: HmmSet) -> bytes:
    """The models and their input transform as one binary MMF, which loads several times as fast as text."""
    transform = hmms.input_transform and replace(hmms.input_transform, name=None)
    return format_mmf(replace(hmms, input_transform=transform, saving=Saving()), binary=True)
