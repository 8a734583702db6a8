"""The settings of the two methods that adapt to each utterance while decoding it: online mapping, and VTS."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from hkutools.errors import UsageError

# Commands read the defaults for their --help, so the modules that need numpy are imported late.
if TYPE_CHECKING:
    from hkutools.formats.config.reader import Config
    from hkutools.model.hmmset import HmmSet
    from hkutools.training.adaptation.vts.decoding import VtsAdapter
    from hkutools.training.mapping.model import Mapping
    from hkutools.training.mapping.online import OnlineAdaptation


@dataclass(frozen=True)
class OnlineMapping:
    """Settings for unsupervised adaptation of the mapping to each utterance, by a diagonal fMLLR transform."""

    passes: int = 2
    prior: float = 20.0  # the weight of the trained mapping, in frames
    offset: bool = False  # whether to adapt an offset as well as the scale

    def adapter(self, hmms: HmmSet, config: Config, mapping: Mapping | None) -> OnlineAdaptation:
        """The `Adapter`. It takes unmapped features, and applies `mapping` itself."""
        from hkutools.training.mapping.online import OnlineAdaptation

        if mapping is None:
            raise UsageError("--adapt needs --mapping; env-cluster --classes 1 makes one that changes nothing")
        return OnlineAdaptation(mapping, self.passes, self.prior, self.offset)


@dataclass(frozen=True)
class Vts:
    """Settings for vector Taylor series (VTS) compensation of the models for each utterance's noise and channel."""

    passes: int = 1  # how many passes re-estimate the noise and the channel
    exponent: float = 0.3  # speech and noise add in this power of the power spectrum

    def adapter(self, hmms: HmmSet, config: Config, mapping: Mapping | None) -> VtsAdapter:
        """The `Adapter` for these models, whose front end `config` describes. There must be no `mapping`."""
        from hkutools.training.adaptation.vts.decoding import VtsAdapter
        from hkutools.training.adaptation.vts.mismatch import Compensator, Mismatch

        if mapping is not None:
            raise UsageError("give either --vts or --mapping: VTS describes features that have not been mapped")
        return VtsAdapter(Compensator.of(hmms, Mismatch.of(hmms, config, self.exponent)), self.passes)
