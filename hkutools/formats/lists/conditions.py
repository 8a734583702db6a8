"""Tables that give each utterance a value, such as train.conditions and utt2spk."""

from collections.abc import Sequence

from hkutools.errors import HkuError
from hkutools.formats.lists.script import Source
from hkutools.formats.text import read_lines, split_names


def _stem(name: str) -> str:
    base = name.rpartition("/")[2]
    return base.rpartition(".")[0] or base


def read_conditions(path: str, sources: Sequence[Source]) -> list[str]:
    """Look up each source's value. The table names a source in full, or by its base name with any extension or none."""
    exact: dict[str, tuple[str, int]] = {}
    by_stem: dict[str, set[str]] = {}
    for number, line in read_lines(path):
        fields = split_names(line.replace("\\", "/") if line[0] != '"' and "\\ " not in line else line)
        if len(fields) != 2:
            problem = f"expected an utterance and its value, found {len(fields)} fields; quote any with spaces"
            raise HkuError(problem, path, number)
        value, earlier = exact.setdefault(fields[0], (fields[1], number))
        if value != fields[1]:
            raise HkuError(f"{fields[0]} is {fields[1]} here, but {value} on line {earlier}; keep one", path, number)
        by_stem.setdefault(_stem(fields[0]), set()).add(value)
    values, missing = [], []
    for source in sources:
        stem = _stem(source.name)
        if found := exact.get(source.name) or exact.get(stem):
            values.append(found[0])
        elif len(by_stem.get(stem, ())) == 1:
            values += by_stem[stem]
        else:
            missing.append(stem)
    if missing:
        more = f" and {len(missing) - 5} more" if missing[5:] else ""
        raise HkuError(f"no line for {', '.join(missing[:5])}{more}; give every utterance one", path)
    return values
