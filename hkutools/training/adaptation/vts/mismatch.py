"""The VTS mismatch function: what noise and a channel do to Gaussians, to first order (Acero et al., 2000).

Arrays are float32 with the Gaussians on the last axis, so that every loop is a long vector loop.
A vector is cut into blocks: the statics, and each order of derivatives.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.features.registry import cepstral_front_end
from hkutools.formats.config.reader import Config
from hkutools.model.hmmset import HmmSet, Macro
from hkutools.model.scorer import Mixtures, mixtures, state_mixtures
from hkutools.runtime.compiled.jit import fast_kernel

_MIN_VARIANCE = 1e-3  # the floor on a compensated variance, as a share of the models' average variance


class Environment(NamedTuple):
    """The additive noise and the channel, in the cepstral domain."""

    noise: Floats  # (cepstra,) the noise's static mean; its derivatives have mean zero
    spread: Floats  # (blocks, cepstra) the noise's variances
    channel: Floats  # (cepstra,)


class Gaussians(NamedTuple):
    """Diagonal Gaussians. A block is the statics or one order of derivatives."""

    means: Floats  # (blocks, cepstra, Gaussians)
    variances: Floats

    def take(self, which: Ints) -> Gaussians:
        """Select the Gaussians with these indices."""
        return Gaussians(self.means.take(which, axis=-1), self.variances.take(which, axis=-1))


class CompensatedGaussians(NamedTuple):
    """Gaussians compensated for noise, with the Jacobian of the mismatch function at each."""

    means: Floats
    variances: Floats
    jacobian: Floats  # (cepstra, cepstra, Gaussians) the derivative of the noisy statics by the clean ones


def as_columns(rows: Floats, cepstra: int) -> Floats:
    """Reshape vectors from (Gaussians, size) to (blocks, cepstra, Gaussians)."""
    return np.ascontiguousarray(rows.T, np.float32).reshape(rows.shape[1] // cepstra, cepstra, len(rows))


def as_rows(columns: Floats) -> Floats:
    """Reshape vectors from (blocks, cepstra, Gaussians) to (Gaussians, size)."""
    return columns.reshape(columns.shape[0] * columns.shape[1], -1).T


@fast_kernel
def multiply(matrices: Floats, vectors: Floats, squared: bool, transposed: bool) -> Floats:
    """Each Gaussian's matrix, or the squares of its entries, times each of its blocks.

    `matrices` is (cepstra, cepstra, Gaussians). `vectors` and the result are (blocks, cepstra, Gaussians).
    """
    out = np.zeros_like(vectors)
    blocks, size, count = vectors.shape
    for i in range(size):
        for j in range(size):
            entry = matrices[j, i] if transposed else matrices[i, j]
            for b in range(blocks):
                source, target = vectors[b, j], out[b, i]
                if squared:
                    for g in range(count):
                        target[g] += entry[g] * entry[g] * source[g]
                else:
                    for g in range(count):
                        target[g] += entry[g] * source[g]
    return out


def diagonals(matrices: Floats) -> Floats:
    """The diagonal of each Gaussian's matrix, of shape (cepstra, Gaussians)."""
    return np.diagonal(matrices).T


class Mismatch:
    """The mismatch function y = x + h + C log(1 + exp(e C⁻¹(n - x - h))) / e, from clean to noisy cepstra.

    For e = 1 this is Gales and Longworth (2008), Eq. 1. The expansion is due to Moreno (1996).
    """

    def __init__(self, dct: Floats, exponent: float) -> None:
        inverse = np.linalg.pinv(dct)
        self.cepstra = len(dct)
        self._to_bands = (exponent * inverse).astype(np.float32)
        self._to_cepstra = (dct / exponent).astype(np.float32)
        self._outer = np.einsum("ik,kj->ijk", dct, inverse).reshape(self.cepstra**2, -1).astype(np.float32)

    @classmethod
    def of(cls, hmms: HmmSet, config: Config, exponent: float) -> Mismatch:
        """The function for these models' features. `exponent` is 1 if powers add, and 0.5 if magnitudes do."""
        kind = hmms.kind
        reasons = [
            (kind.base != "MFCC", "only MFCC is a linear function of the log spectrum"),
            (not kind.has("0"), "without c0 the level of speech against noise is unknown"),
            (kind.has("Z"), "mean removal (_Z) hides the level of speech against noise"),
            (kind.has("E"), "the energy (_E) is not a function of the filter bank"),
            (kind.has("N"), "_N drops the static c0"),
        ]
        if found := [reason for applies, reason in reasons if applies]:
            raise HkuError(f"VTS cannot use {kind}: {', and '.join(found)}; train on MFCC_0_D_A", hmms.source)
        if hmms.input_transform is not None:
            problem = "VTS cannot use models with an input transform, whose features are no longer cepstra"
            raise HkuError(f"{problem}; use the models from before hmm-project or XF", hmms.source)
        for key in filter(config.find, ("MATTRANFN", "VARSCALEFN")):
            raise config.error(key, "VTS needs the cepstra as the front-end made them; train without this line")
        if not any(config.find(key) for key in ("NUMCHANS", "TARGETRATE", "FRONTEND")):
            raise HkuError(
                "VTS needs the settings that made the features (NUMCHANS, CEPLIFTER, USEPOWER), and the configuration"
                " has none; give feat-extract's configuration too, as the first -C"
            )
        front_end = cepstral_front_end(config)
        dct = front_end.cepstral_matrix()
        cepstra = hmms.size / (1 + sum(map(kind.has, "DAT")))
        if len(dct) != cepstra:
            problem = f"the models have {cepstra - 1:g} cepstra and c0, but the configuration makes {len(dct) - 1}"
            raise HkuError(f"{problem}; set NUMCEPS as it was for the features", hmms.source)
        if np.linalg.matrix_rank(dct) < len(dct):
            raise HkuError("VTS cannot invert this DCT; use fewer cepstra (NUMCEPS) or another CEPLIFTER")
        return cls(dct, exponent if front_end.use_power else 2 * exponent)

    def __call__(self, clean: Gaussians, environment: Environment) -> CompensatedGaussians:
        noise, spread, channel = (part.astype(np.float32)[..., None] for part in environment)
        speech = clean.means[0] + channel
        gap = self._to_bands @ (noise - speech)
        # Beyond 30 the result is the same, and products of tiny numbers are slow.
        rise = np.maximum(gap, 0) + np.log(1 + np.exp(-np.minimum(np.abs(gap), 30)))
        jacobian = (self._outer @ np.exp(-np.minimum(rise, 15))).reshape(self.cepstra, self.cepstra, -1)
        means = np.empty_like(clean.means)
        means[0] = speech + self._to_cepstra @ rise
        means[1:] = multiply(jacobian, clean.means[1:], False, False)
        # diag(J Σx J' + (I - J) Σn (I - J)'), with the second product multiplied out.
        variances = multiply(jacobian, clean.variances + spread, True, False)
        variances += (1 - 2 * diagonals(jacobian)) * spread
        return CompensatedGaussians(means, variances, jacobian)


@dataclass(frozen=True)
class Compensator:
    """A set of clean-speech models, ready to be compensated. It has a Gaussian for each component."""

    mismatch: Mismatch
    clean: Gaussians
    typical: Floats  # (blocks, cepstra) the average variance, which gives priors and floors their scale
    weights: Floats
    table: Mixtures  # the Gaussian mixtures before compensation
    of_model: list[Ints]  # each model's components

    @classmethod
    def of(cls, hmms: HmmSet, mismatch: Mismatch) -> Compensator:
        """Lay out these models' Gaussians for `mismatch`."""
        means, variances = hmms.means[hmms.component_mean], hmms.variances[hmms.component_variance]
        clean = Gaussians(as_columns(means, mismatch.cepstra), as_columns(variances, mismatch.cepstra))
        start = hmms.state_start
        of_model = [np.concatenate([np.arange(start[s], start[s + 1]) for s in hmm.states]) for hmm in hmms.hmms]
        return cls(
            mismatch, clean, clean.variances.mean(axis=-1), hmms.component_weight, state_mixtures(hmms), of_model
        )

    def noisy(self, clean: Gaussians, environment: Environment) -> CompensatedGaussians:
        """Compensate some Gaussians for an environment, and floor their variances."""
        noisy = self.mismatch(clean, environment)
        np.maximum(noisy.variances, _MIN_VARIANCE * self.typical[..., None], out=noisy.variances)
        return noisy

    def mixtures(self, environment: Environment, chain: Ints | None = None) -> Mixtures:
        """The compensated states, for scoring. With `chain`, only those of its models are compensated."""
        if chain is None:
            noisy = self.noisy(self.clean, environment)
            return mixtures(self.table.start, self.weights, as_rows(noisy.means), as_rows(noisy.variances))
        which = np.unique(np.concatenate([np.empty(0, int), *(self.of_model[model] for model in chain)]))
        noisy = self.noisy(self.clean.take(which), environment)
        table = self.table.copy()
        table.assign(which, self.weights[which], as_rows(noisy.means), as_rows(noisy.variances))
        return table


def compensated_set(hmms: HmmSet, mismatch: Mismatch, environment: Environment) -> HmmSet:
    """The models in this environment. Shared means and variances are untied, as each Gaussian moves its own way."""
    parts = hmms.means[hmms.gaussian_mean], hmms.variances[hmms.gaussian_variance]
    clean = Gaussians(*(as_columns(part, mismatch.cepstra) for part in parts))
    noisy = Compensator.of(hmms, mismatch).noisy(clean, environment)
    means, variances = (as_rows(part).astype(np.float64) for part in noisy[:2])
    own = np.arange(len(means))
    macros: list[Macro] = []
    for macro in hmms.macros:
        if macro.type == "v" and macro.name == "varFloor1":
            macros.append(replace(macro, index=len(variances)))
            variances = np.vstack([variances, hmms.variances[macro.index]])
        elif macro.type not in "uv":
            macros.append(macro)
    return replace(hmms, means=means, variances=variances, gaussian_mean=own, gaussian_variance=own, macros=macros)
