"""The old names of modules that released recipes import, so that users' copies of those recipes still run."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

NEW_NAMES = {
    "hkutools.corpus.channel": "hkutools.augment.channel",
    "hkutools.corpus.data_folder": "hkutools.experiments.data_folder",
    "hkutools.corpus.generated_noise": "hkutools.augment.generated_noise",
    "hkutools.corpus.importer": "hkutools.experiments.importer",
    "hkutools.corpus.level": "hkutools.augment.level",
    "hkutools.corpus.noise": "hkutools.augment.noise",
    "hkutools.corpus.noisy_corpus": "hkutools.experiments.noisy_corpus",
    "hkutools.corpus.parallel": "hkutools.parallel.workers",
    "hkutools.jit": "hkutools.compiled.jit",
}


class _Redirect:
    """A finder and loader that hands out the new module under the old name."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(NEW_NAMES[module.__name__])


def install() -> None:
    """Python asks the finder only after it has failed to find a module in the usual places."""
    sys.meta_path.append(_Redirect())
