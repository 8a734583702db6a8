"""HLStats' two bigrams: one that backs off to a unigram, and a full matrix with a floor.

The equations are those of the HTK Book (Young et al., 2009), under HLStats. Values are rounded to single precision
where HLStats keeps them so, since the files then agree to the last digit.
"""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import UsageError
from hkutools.formats.lm.bigram import BackOffBigram, MatrixBigram
from hkutools.language.label_counts import LabelCounts


def back_off_bigram(counts: LabelCounts, threshold: int, discount: float, unigram_floor: float) -> BackOffBigram:
    """Estimate a back-off bigram by absolute discounting. Only pairs seen more than `threshold` times are listed."""
    size = len(counts.labels)
    floored = np.maximum(counts.counts(), unigram_floor).astype(np.float32)
    floored[counts.start] = 0
    # HLStats adds up whole numbers here, so a floor such as 0.5 is left out of the total.
    unigram = floored / np.float32(max(int(floored.astype(np.int64).sum()), 1))

    first, second, count = counts.pairs()
    totals = np.bincount(first, count, size + 1)
    is_word = (first < size) & (second < size)
    listed = is_word & (count > threshold) & (first != counts.end) & (second != counts.start)
    first, second = first[listed], second[listed]
    bigram = (count[listed].astype(np.float32) - np.float32(discount)) / totals[first]

    left_over = 1 - np.bincount(first, bigram, size)
    unlisted_share = 1 - np.bincount(first, unigram[second], size)
    # After a word that every word has followed, that share is only rounding, and no weight can be right.
    can_back_off = (np.bincount(first, minlength=size) < np.count_nonzero(unigram)) & (unlisted_share > 0)
    weight = np.divide(np.maximum(left_over, 0), unlisted_share, out=np.zeros(size), where=can_back_off)
    return BackOffBigram(counts.labels, unigram, weight, first, second, bigram)


def matrix_bigram(counts: LabelCounts, floor: float) -> MatrixBigram:
    """Estimate a matrix bigram: relative frequencies, floored at `floor`. An unseen word's row is uniform."""
    size = len(counts.labels)
    floor32 = np.float32(floor)
    first, second, count = counts.pairs()
    is_word = (first < size) & (second < size)
    first, second, count = first[is_word], second[is_word], count[is_word]
    totals = np.bincount(first, count, size)
    above = count / totals[first] > floor32
    first, second, count = first[above], second[above], count[above]

    left_over = 1 - (np.float32(size - 1) * floor32 - np.bincount(first, minlength=size) * float(floor32))
    if left_over[totals > 0].min(initial=1) <= 0:
        raise UsageError(f"a floor of {floor:g} for each of {size - 1} labels leaves no probability; lower -f")
    bigram = count * (left_over[first] / np.bincount(first, count, size)[first])
    others = np.where(totals > 0, floor32, 1 / max(size - 1, 1))
    return MatrixBigram(counts.labels, others, first, second, bigram)


def training_entropy(counts: LabelCounts, bigram: BackOffBigram | MatrixBigram) -> float:
    """The bigram's conditional entropy in bits a word, averaged over the histories by their unigram counts."""
    size = len(bigram.words)

    def row_sums(values: Floats) -> Floats:
        return np.bincount(bigram.first, values, size).astype(np.float64)

    entropy = row_sums(_bits(bigram.probability))
    shares: Floats | Ints
    if isinstance(bigram, MatrixBigram):
        entropy += (size - 1 - np.bincount(bigram.first, minlength=size)) * _bits(bigram.others)
        shares = counts.counts()
    else:
        entropy += bigram.weight * _bits(bigram.unigram).sum() + _bits(bigram.weight)
        entropy -= row_sums(_bits(bigram.weight[bigram.first] * bigram.unigram[bigram.second]))
        shares = bigram.unigram.copy()
        shares[counts.start] = shares[counts.end]
    shares[counts.end] = 0
    return float(shares @ entropy / shares.sum()) if shares.any() else 0.0


def _bits(probabilities: Floats) -> Floats:
    return -probabilities * np.log2(np.where(probabilities > 0, probabilities, 1), dtype=np.float64)
