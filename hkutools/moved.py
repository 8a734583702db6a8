"""The old names of the private modules that released recipes import, so that users' copies of them still run."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Maps each old module to the one that now holds its names.
MODULES = {
    "hkutools.augment.channel": "hkutools.data.augment.channel",
    "hkutools.augment.generated_noise": "hkutools.data.augment.generated_noise",
    "hkutools.augment.level": "hkutools.data.augment.level",
    "hkutools.augment.noise": "hkutools.data.augment.noise",
    "hkutools.compiled.jit": "hkutools.runtime.compiled.jit",
    "hkutools.compiled.simd": "hkutools.runtime.compiled.simd",
    "hkutools.corpus.channel": "hkutools.data.augment.channel",
    "hkutools.corpus.data_folder": "hkutools.data.corpora.data_folder",
    "hkutools.corpus.generated_noise": "hkutools.data.augment.generated_noise",
    "hkutools.corpus.importer": "hkutools.data.corpora.importer",
    "hkutools.corpus.level": "hkutools.data.augment.level",
    "hkutools.corpus.noise": "hkutools.data.augment.noise",
    "hkutools.corpus.noisy_corpus": "hkutools.data.corpora.released_noisy_corpus",
    "hkutools.corpus.parallel": "hkutools.runtime.parallel.workers",
    "hkutools.experiments.data_folder": "hkutools.data.corpora.data_folder",
    "hkutools.experiments.download": "hkutools.data.corpora.download",
    "hkutools.experiments.importer": "hkutools.data.corpora.importer",
    "hkutools.experiments.noisy_corpus": "hkutools.data.corpora.released_noisy_corpus",
    "hkutools.experiments.recorded_noise": "hkutools.data.corpora.recorded_noise",
    "hkutools.experiments.task": "hkutools.data.corpora.data_sets",
    "hkutools.formats.files": "hkutools.runtime.files",
    "hkutools.formats.listing": "hkutools.formats.lists.listing",
    "hkutools.formats.mlf": "hkutools.formats.labels.mlf",
    "hkutools.formats.script": "hkutools.formats.lists.script",
    "hkutools.jit": "hkutools.runtime.compiled.jit",
    "hkutools.language.guessing": "hkutools.language.g2p",
    "hkutools.mapping.labelling": "hkutools.training.mapping.labelling",
    "hkutools.parallel.workers": "hkutools.runtime.parallel.workers",
    "hkutools.pipeline.recogniser.folder": "hkutools.recogniser.bundle.contents",
    "hkutools.pipeline.recogniser.words": "hkutools.recogniser.bundle.words",
}

# Maps an old module's name, where it has changed or gone elsewhere, to "module:name".
NAMES = {
    "hkutools.augment.channel.resample": "hkutools.features.resampling:resample",
    "hkutools.corpus.channel.resample": "hkutools.features.resampling:resample",
    "hkutools.augment.generated_noise.generate": "hkutools.data.augment.generated_noise:synthetic_noise",
    "hkutools.corpus.generated_noise.generate": "hkutools.data.augment.generated_noise:synthetic_noise",
    "hkutools.formats.audio.Audio": "hkutools.formats.audio.waveform:Audio",
    "hkutools.formats.audio.read_audio": "hkutools.formats.audio.waveform:read_audio",
    "hkutools.formats.audio.write_audio": "hkutools.formats.audio.waveform:write_audio",
    "hkutools.formats.labels.LabelStore": "hkutools.formats.labels.store:LabelStore",
    "hkutools.pipeline.recogniser.folder.open_folder": "hkutools.recogniser.bundle.contents:open_bundle",
}


def lookup_for(old_module: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that finds the names which `old_module` had."""

    def lookup(name: str) -> Any:
        if target := NAMES.get(f"{old_module}.{name}"):
            module, _, new_name = target.partition(":")
            return getattr(importlib.import_module(module), new_name)
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")

    return lookup


class _OldModules:
    """A finder and loader of the old modules, and of the packages that held them."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_package = name.startswith("hkutools.") and any(old.startswith(f"{name}.") for old in MODULES)
        if name not in MODULES and not is_package:
            return None
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MODULES:
            current = vars(importlib.import_module(MODULES[module.__name__]))
            vars(module).update({name: value for name, value in current.items() if not name.startswith("__")})
        vars(module)["__getattr__"] = lookup_for(module.__name__)


def install() -> None:
    """Add the finder, which Python asks only after it has failed to find a module in the usual places."""
    sys.meta_path.append(_OldModules())
