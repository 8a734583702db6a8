"""A model set's input transform: a linear feature transform, such as LDA or HLDA, applied to every frame."""

from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.kind import Kind


@dataclass(frozen=True, eq=False)
class InputTransform:
    """HTK's <INPUTXFORM>. With fewer rows than columns it is a projection, as from LDA or HLDA.

    The frames keep their parameter kind, although their size may change.
    """

    kind: Kind  # the parameter kind of its input
    matrix: Floats  # (values out, values in)
    before_qualifiers: bool = False  # <PREQUAL>: it takes the statics, and the derivatives and _Z come after it
    name: str | None = None  # the name of its ~j macro; without one it is written inside the global options
    mask: str = "*"  # <MMFIDMASK>: the ids of the sets that it suits
    log_det: float = 0.0  # <LOGDET>: twice the log Jacobian, which only the reported likelihoods include
    offset: Floats | None = None  # <OFFSET>: kept in the file, but never applied, as in HTK

    def apply(self, frames: Floats, path: str) -> Floats:
        """Transform the frames of the file `path`, giving (frames, values out) in float32."""
        found, wanted = frames.shape[1], self.matrix.shape[1]
        if found != wanted:
            problem = f"the input transform takes {wanted} values of {self.kind}, but the features have {found}"
            raise HkuError(f"{problem}; use the configuration that the models were trained with", path)
        # The numbers are used as a file holds them, so that saving the set changes no result.
        return frames.astype(np.float32, copy=False) @ self.matrix.astype(np.float32).T
