"""Per-speaker statistics for cepstral mean and variance normalisation (CMVN), as HCompV -c measures them."""

from collections.abc import Mapping, Sequence

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, UsageError, log
from hkutools.formats.lists.mask import masked
from hkutools.formats.text import write_text
from hkutools.formats.transforms.cmvn import CmvnStatistics, format_cmvn, speaker_file
from hkutools.training.estimators.moments import Moments


def measure_speakers(corpus: Corpus, speakers: Sequence[str], parts: str) -> dict[str, CmvnStatistics]:
    """Each speaker's frame count (n), mean (m) and variance (v), as `parts` asks. `speakers` has one per utterance."""
    assert corpus.expected is not None
    kind = corpus.expected.kind
    if "m" in parts and kind.has("Z"):
        log.warning("the means are those of %s, which has lost its mean already; drop _Z from TARGETKIND", kind)
    totals: dict[str, Moments] = {}
    for sums in corpus.map_with(_moments_by_speaker, None, "means and variances", speakers):
        for speaker, moments in sums.items():
            totals.setdefault(speaker, Moments.zeros(1, corpus.expected.size)).add(moments)
    measured = {}
    for speaker, moments in totals.items():
        (mean,), (variance,) = moments.gaussians()
        frames = int(moments.occupancy[0]) if "n" in parts else None
        measured[speaker] = CmvnStatistics(
            kind, frames, mean if "m" in parts else None, variance if "v" in parts else None
        )
    return measured


def save_cmvn(measured: Mapping[str, CmvnStatistics], folder: str, path_mask: str | None = None) -> None:
    """Write a file for each speaker, in the subfolder that `path_mask` picks from the speaker's name."""
    owners: dict[str, str] = {}
    for speaker in measured:
        path = speaker_file(folder, _masked(path_mask, speaker, "-p") if path_mask else None, speaker)
        if owners.setdefault(path, speaker) != speaker:
            raise HkuError(f"both {owners[path]} and {speaker} would be saved here; change -k", path)
    for path, speaker in owners.items():
        write_text(path, format_cmvn(measured[speaker]))


def speaker_of(utterance: str, mask: str) -> str:
    """The letters of an utterance's name that the % signs of `mask` cover."""
    return _masked(mask, utterance, "-k")


def _masked(mask: str, name: str, option: str) -> str:
    if "%" not in mask:
        raise UsageError(f"the mask {mask} ({option}) has no % to mark the letters of a name, as in '*/%%%_*'")
    part = masked(mask, name)
    if part is None:
        raise HkuError(f"the mask {mask} ({option}) does not match {name}; a mask must cover the whole name")
    return part


def _moments_by_speaker(_: None, batch: Batch, speakers: Sequence[str]) -> dict[str, Moments]:
    sums = {speaker: Moments.zeros(1, batch.frames.shape[1]) for speaker in speakers}
    for speaker, frames in zip(speakers, batch.utterances(), strict=True):
        sums[speaker].add_frames(0, frames)
    return sums
