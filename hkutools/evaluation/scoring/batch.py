"""Aligning all the utterances of a test set. numpy is imported only if there is enough work to repay its start-up."""

from collections.abc import Sequence

from hkutools.language.word_alignment import HIT, Strings, moves_of

_WORTH_NUMPY = 300_000  # table cells that plain Python fills in the time that importing numpy takes


def all_moves(strings: Sequence[Strings], nist: bool = False) -> list[bytes]:
    """Return the edit operations of each (reference, hypothesis). Each pair must have passed `check_size`."""
    differing = [(reference, hypothesis) for reference, hypothesis in strings if reference != hypothesis]
    if sum(len(reference) * len(hypothesis) for reference, hypothesis in differing) < _WORTH_NUMPY:
        return [moves_of(reference, hypothesis, nist) for reference, hypothesis in strings]

    from hkutools.evaluation.scoring.vectorised import batch_moves

    aligned = iter(batch_moves(differing, nist))
    return [bytes([HIT]) * len(words) if words == hypothesis else next(aligned) for words, hypothesis in strings]
