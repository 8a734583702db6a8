"""HTK's two bigram files: ARPA text in the layout of HLStats, and a matrix in which `p*n` stands for n of p."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError, located, log
from hkutools.formats.bulk_text import columns
from hkutools.formats.compression import gzipped
from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.network import LOG_ZERO, MAX_ARCS
from hkutools.formats.text import escape_name, read_lines, split_names
from hkutools.runtime.files import PathLike, write_bytes

MAX_MATRIX_WORDS = math.isqrt(MAX_ARCS)  # in reading, as each entry becomes an arc
_SAME = float(np.float32(1e-6))  # a matrix entry this near the first of a run joins the run
_NEVER = -99.999
_BATCH = 12_000  # lines, or runs


class BackOffBigram(NamedTuple):
    """A back-off bigram, in linear probabilities. An unlisted pair (v, w) has `weight[v] * unigram[w]`."""

    words: list[str]
    unigram: Floats  # (words,)
    weight: Floats  # (words,)
    first: Ints  # (pairs,), sorted, as are the next two
    second: Ints
    probability: Floats


class MatrixBigram(NamedTuple):
    """A matrix bigram in sparse form. An unlisted pair (v, w) has `others[v]`, or 0 if w is the start mark."""

    words: list[str]
    others: Floats  # (words,)
    first: Ints  # (pairs,), sorted, as are the next two
    second: Ints
    probability: Floats


class Matrix(NamedTuple):
    """A matrix bigram in dense form. Its first word starts a sentence, and its last ends one."""

    words: list[str]
    log_probs: Floats  # (words, words): a row for each first word; natural logs


def write_bigram(path: PathLike, bigram: BackOffBigram | MatrixBigram, config: Config | None = None) -> None:
    """Write a back-off or matrix bigram. The configuration may ask for gzip, or for words without HTK's escapes."""
    config = config or Config()
    is_raw = config.flag("RAWMITFORMAT", False) and isinstance(bigram, BackOffBigram)
    names = [word if is_raw else escape_name(word, "\\", octal=False) for word in bigram.words]
    pieces = _matrix_text(bigram, names) if isinstance(bigram, MatrixBigram) else _arpa_text(bigram, names)
    data = b"".join(pieces)
    path = config.output_path("HLANGMODOFILTER", path)
    write_bytes(path, gzipped(data) if config.gzips("HLANGMODOFILTER") else data)


def _stored_logs(probabilities: Floats) -> Floats:
    """Natural logs in single precision, with LOG_ZERO for 0, as HTK stores them."""
    logs = np.full(len(probabilities), LOG_ZERO)
    return np.log(probabilities.astype(np.float64), out=logs, where=probabilities > 0).astype(np.float32)


def _log10_column(probabilities: Floats, lowest: float = _NEVER) -> list[Ints]:
    logs = _stored_logs(probabilities) * np.float32(1 / math.log(10))
    never = logs < lowest
    plus = columns.blanked(columns.constant("+", len(logs)), ~np.signbit(logs))
    number = columns.blanked(columns.numbers(np.where(never, 0, logs), decimals=4), ~never)
    return [plus, number, columns.blanked(columns.constant(str(_NEVER), len(logs)), never)]


def _arpa_text(bigram: BackOffBigram, names: list[str]) -> Iterator[bytes]:
    size = len(names)
    name = columns.strings(names)
    yield f"\\data\\\nngram 1={size}\nngram 2={len(bigram.first)}\n\n\\1-grams:\n".encode()
    is_history = np.bincount(bigram.first, minlength=size) > 0
    tab = columns.constant("\t", size)
    weight = [columns.blanked(part, is_history) for part in (tab, *_log10_column(bigram.weight, -math.inf))]
    yield columns.joined([*_log10_column(bigram.unigram), tab, name, *weight, columns.constant("\n", size)])
    yield b"\n\\2-grams:\n"
    for start in range(0, len(bigram.first), _BATCH):
        rows = slice(start, start + _BATCH)
        first, second = name[bigram.first[rows]], name[bigram.second[rows]]
        tab, space, end = (columns.constant(text, len(first)) for text in "\t \n")
        yield columns.joined([*_log10_column(bigram.probability[rows]), tab, first, space, second, end])
    yield b"\n\\end\\\n"


def _matrix_runs(bigram: MatrixBigram) -> tuple[Ints, Floats]:
    """Run-length encode the matrix: each run's start in row-major order, and its value."""
    size = len(bigram.words)
    listed = bigram.first * size + bigram.second
    row_starts = np.arange(size) * size
    edges = np.sort(np.concatenate([row_starts, row_starts + 1, listed, listed + 1]), kind="stable")
    edges = edges[(np.diff(edges, prepend=-1) > 0) & (edges < size * size)]
    starts_row = edges % size == 0
    values = np.where(starts_row, 0, bigram.others[edges // size])
    values[np.searchsorted(edges, listed)] = bigram.probability
    values = np.exp(_stored_logs(values.astype(np.float32)), dtype=np.float64)
    is_head = _run_heads(values, starts_row)
    return edges[is_head], values[is_head]


def _run_heads(values: Floats, starts_row: Bools) -> Bools:
    is_head = starts_row | (np.abs(np.diff(values, prepend=0)) > 2 * _SAME)
    head = previous = -1
    for at in np.flatnonzero(~is_head).tolist():
        if at != previous + 1 or head < 0:
            head = at - 1
        if abs(values[at] - values[head]) > _SAME:
            is_head[at] = True
            head = at
        previous = at
    return is_head


def _matrix_text(bigram: MatrixBigram, names: list[str]) -> Iterator[bytes]:
    size = len(names)
    starts, values = _matrix_runs(bigram)
    lengths = np.diff(starts, append=size * size)
    distinct, which = np.unique(values, return_inverse=True)
    value = columns.strings([f" {p:.0f}" if p in (0, 1) else f" {p:e}" for p in distinct.tolist()])
    name = columns.strings([f"{text:<8} " for text in names])
    for first in range(0, len(starts), _BATCH):
        runs = slice(first, first + _BATCH)
        row, column = np.divmod(starts[runs], size)
        length = lengths[runs]
        repeat = (columns.constant("*", len(row)), columns.numbers(length))
        parts = [columns.blanked(name[row], column == 0), value[which[runs]]]
        parts += [columns.blanked(part, length > 1) for part in repeat]
        yield columns.joined([*parts, columns.blanked(columns.constant("\n", len(row)), column + length == size)])


def read_matrix(path: PathLike) -> Matrix:
    """Read a matrix bigram. Rows that do not add up to 1 get a warning."""
    lines = read_lines(path)
    if any(text == "\\data\\" for _, text in lines):
        raise HkuError("this is a back-off bigram, not a matrix; give it with -n", path)
    if not 2 <= len(lines) <= MAX_MATRIX_WORDS:
        problem = f"a matrix bigram has from 2 to {MAX_MATRIX_WORDS:,} rows, and this has {len(lines):,}"
        raise HkuError(f"{problem}; for many words use a back-off bigram", path)
    words: dict[str, int] = {}
    log_probs = np.empty((len(lines), len(lines)), np.float32)
    doubtful = []
    for row, (line, text) in enumerate(lines):
        word, *entries = split_names(text)
        if words.setdefault(word, line) != line:
            raise HkuError(f"{word} already has a row, on line {words[word]}", path, line)
        values, repeats = _matrix_row(entries, len(lines), path, line)
        log_probs[row] = np.repeat(_stored_logs(values), repeats)
        if abs((total := values @ repeats) - 1) > 0.01:
            doubtful.append(located(f"the row of {word} adds up to {total:g}", path, line))
    if doubtful:
        log.warning("%s%s", doubtful[0], f", and {len(doubtful) - 1} more are not 1" * (len(doubtful) > 1))
    return Matrix(list(words), log_probs)


def _matrix_row(entries: list[str], size: int, path: PathLike, line: int) -> tuple[Floats, Ints]:
    values, repeats = [], []
    for entry in entries:
        number, star, times = entry.partition("*")
        try:
            value, repeat = float(number), int(times) if star else 1
        except ValueError:
            value, repeat = math.nan, 0
        if not (0 <= value < 1e30 and repeat >= 0):
            raise HkuError(f"expected a probability, or one and *count, but found {entry[:40]}", path, line)
        values.append(value)
        repeats.append(repeat)
    if sum(repeats) != size:
        problem = f"this row has {sum(repeats)} entries, but there are {size} rows"
        raise HkuError(f"{problem}; a matrix bigram is square, so is the file cut short?", path, line)
    return np.array(values, np.float32), np.array(repeats)
