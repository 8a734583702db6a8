"""How transcripts are read and written: as HTK, TIMIT or ESPS labels, and with the keys of HTK's HLabel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hkutools.errors import HkuError, UsageError, located, log
from hkutools.formats.labels.transcript import (
    MAX_TIME,
    NUMBER,
    Label,
    Names,
    Transcript,
    format_transcript,
    parse_transcript,
    plain_names,
    unmistakable,
)
from hkutools.formats.text import escape_name
from hkutools.model.triphones import strip_context

if TYPE_CHECKING:
    from hkutools.formats.config.filters import GzipFilter
    from hkutools.formats.config.reader import Config

FORMATS = ("HTK", "TIMIT", "ESPS")
_MODULE = "HLABEL"
_TIMIT_SAMPLE = 625  # one sample at 16 kHz, in 100 ns
_SECOND = 10**7
_ESPS_COLOUR = 121


@dataclass(frozen=True)
class LabelReading:
    """Options for reading transcripts. Alternatives and levels count from 1, and 0 keeps all."""

    format: str = "HTK"
    strip_contexts: bool = False
    alternative: int = 0
    level: int = 0
    time_scale: float = 1.0  # 100 ns units in one unit of an HTK label file
    file_filter: GzipFilter | None = field(default=None, compare=False)  # HLABELFILTER, which MLFs do not go through

    @classmethod
    def from_config(cls, config: Config, label_format: str | None = None) -> LabelReading:
        """Take the options from a configuration. `label_format` comes from -G, and overrides SOURCELABEL."""
        return cls(
            format=chosen_format(config, "SOURCELABEL", label_format),
            strip_contexts=config.flag("STRIPTRIPHONES", False, _MODULE),
            alternative=max(0, config.integer("TRANSALT", 0, _MODULE)),
            level=max(0, config.integer("TRANSLEV", 0, _MODULE)),
            time_scale=time_scale(config),
            file_filter=config.filter("HLABELFILTER"),
        )

    def parse_names(self, text: str, path: str, line: int = 0) -> Names:
        """Parse only a transcript's label names, which is quicker than `parse`."""
        is_usual = self.format == "HTK" and self.alternative <= 1 and self.level <= 1
        names = plain_names(text) if is_usual else None
        if names is None:
            return Names.of(self.parse(text, path, line))
        return Names([list(map(strip_context, names)) if self.strip_contexts else names], path, max(line, 1))

    def parse(self, text: str, path: str, line: int = 0) -> Transcript:
        """The transcript in the text that follows line number `line` of `path`."""
        if self.format == "HTK":
            alternatives = parse_transcript(text, path, line, self.time_scale).alternatives
        else:
            parser = _timit_labels if self.format == "TIMIT" else _esps_labels
            alternatives = [list(parser(_rows(text, line), path))]
        line = max(line, 1)
        if self.alternative and self.format == "HTK":
            if self.alternative > len(alternatives):
                problem = f"TRANSALT asks for alternative {self.alternative}, but there are {len(alternatives)}"
                raise HkuError(problem, path, line)
            alternatives = [alternatives[self.alternative - 1]]
        if self.level:
            if any(labels and self.level > depth(labels) for labels in alternatives):
                raise HkuError(
                    f"the configuration asks for level {self.level}, counting from 1, which is not here", path, line
                )
            alternatives = [only_level(labels, self.level) for labels in alternatives]
        if self.strip_contexts:
            alternatives = [list(map(without_contexts, labels)) for labels in alternatives]
        return Transcript(alternatives, path, line)


AS_WRITTEN = LabelReading()


@dataclass(frozen=True)
class LabelWriting:
    """Options for writing transcripts. The defaults give the same text as `format_transcript`."""

    format: str = "HTK"
    quote: str | None = None  # LABELSQUOTE: ' or " round every name, or a backslash for no quotes at all
    octal: bool = False  # bytes above 127 as escapes
    time_scale: float = 1.0
    quote_numbers: bool = False  # HTK does not, and then cannot read its own output

    @classmethod
    def from_config(cls, config: Config, label_format: str | None = None) -> LabelWriting:
        """Take the options from a configuration. `label_format` comes from -P, and overrides TARGETLABEL."""
        quote = config.text("LABELSQUOTE", "", _MODULE)[:1]
        return cls(
            format=chosen_format(config, "TARGETLABEL", label_format),
            quote=quote if quote in ("'", '"', "\\") else None,
            octal=not config.flag("NONUMESCAPES", True),
            time_scale=time_scale(config),
        )

    def text(self, alternatives: list[list[Label]], name: str) -> str:
        """The text of the label file `name`, or of its entry in an MLF."""
        if self.format != "HTK":
            return (_esps_text if self.format == "ESPS" else _timit_text)(alternatives, name)
        if self.time_scale != 1:
            alternatives = [list(map(self._rescaled, labels)) for labels in alternatives]
        if self.quote or self.octal:
            return format_transcript(alternatives, self._written)
        return format_transcript(alternatives, unmistakable if self.quote_numbers else None)

    def _rescaled(self, label: Label) -> Label:
        start, end = (None if time is None else round(time / self.time_scale) for time in (label.start, label.end))
        return label._replace(start=start, end=end)

    def _written(self, name: str) -> str:
        needs_quotes = unmistakable(name) != name
        if self.quote in ("'", '"'):
            return escape_name(name, self.quote, self.octal)
        if needs_quotes and not (self.quote and name.startswith(("'", '"'))):
            return escape_name(name, '"', self.octal)
        return escape_name(name, "\\", self.octal)


READABLE_BY_HTK = LabelWriting(quote_numbers=True)


def chosen_format(config: Config, key: str, option: str | None) -> str:
    """The label format that an option names or, failing that, the configuration's `key`."""
    name = (option or config.text(key, "HTK", _MODULE)).upper()
    if name in FORMATS:
        return name
    problem = f"the label formats are {', '.join(FORMATS)}"
    if option:
        raise UsageError(f"the label format {option} is not supported; {problem}")
    raise config.error(key, problem, _MODULE)


def time_scale(config: Config) -> float:
    """HTKLABELTIMESCALE, which is 10000000 for labels that count in seconds."""
    scale = config.number("HTKLABELTIMESCALE", 1.0, _MODULE)
    if not 1e-9 <= scale <= 1e12:
        raise config.error("HTKLABELTIMESCALE", "expected a number from 1e-9 to 1e12", _MODULE)
    return scale


def depth(labels: list[Label]) -> int:
    """The number of label levels, such as 2 for phones with their words."""
    return 1 + max((len(label.aux) for label in labels), default=0)


def only_level(labels: list[Label], level: int) -> list[Label]:
    """The labels of one level. Each lasts until the next of that level starts."""
    if level == 1:
        return [label._replace(aux=()) for label in labels]
    selected: list[Label] = []
    for label in labels:
        if len(label.aux) >= level - 1:
            name, score = label.aux[level - 2]
            selected.append(label._replace(name=name, score=score, aux=()))
        elif selected:
            selected[-1] = selected[-1]._replace(end=label.end)
    return selected


def without_contexts(label: Label) -> Label:
    """The label with a-b+c read as b on every level."""
    aux = tuple((strip_context(name), score) for name, score in label.aux)
    return label._replace(name=strip_context(label.name), aux=aux)


def _esps_text(alternatives: list[list[Label]], name: str) -> str:
    if len(alternatives) > 1:
        raise HkuError("an ESPS label file cannot hold alternatives; choose one with TRANSALT", name)
    rows = ["#\n"]
    for label in alternatives[0]:
        if label.end is None:
            raise HkuError(f"an ESPS label file needs end times, and the label {label.name} has none", name)
        # The half unit decides the rounding of the sixth decimal as in HTK.
        rows.append(f"{(label.end + 0.5) * 1e-7:f} {_ESPS_COLOUR} {label.name}\n")
    return "".join(rows)


def _timit_text(alternatives: list[list[Label]], name: str) -> str:
    if len(alternatives) > 1:
        raise HkuError("a TIMIT label file cannot hold alternatives; choose one with TRANSALT", name)
    rows = []
    for label in alternatives[0]:
        if label.start is None or label.end is None:
            raise HkuError(f"a TIMIT label file needs both times, and the label {label.name} lacks one", name)
        rows.append(f"{round(label.start / _TIMIT_SAMPLE)} {round(label.end / _TIMIT_SAMPLE)} {label.name}\n")
    return "".join(rows)


_Rows = Iterator[tuple[int, list[str]]]


def _rows(text: str, line: int) -> _Rows:
    """The number and fields of each line that is neither blank nor a comment."""
    for number, row in enumerate(text.split("\n"), line + 1):
        fields = list(filter(None, row.replace("\t", " ").split(" ")))
        if fields and not fields[0].startswith(";"):
            yield number, fields


def _timit_labels(rows: _Rows, path: str) -> Iterator[Label]:
    for line, fields in rows:
        start, end, name = _three_fields(fields, "a first sample, a last sample and a label", path, line)
        yield Label(name, _time(start, _TIMIT_SAMPLE, path, line), _time(end, _TIMIT_SAMPLE, path, line), line=line)


def _esps_labels(rows: _Rows, path: str) -> Iterator[Label]:
    for line, fields in rows:
        if fields[0].startswith("#"):
            break
        if fields[0] == "nfields" and fields[1:2] != ["1"]:
            raise HkuError("only ESPS labels with one field can be read; this needs `nfields 1`", path, line)
    else:
        raise HkuError("an ESPS label file has a line with # after its header, and this has none", path)
    start = 0
    for line, fields in rows:
        time, _colour, name = _three_fields(fields, "an end time, a colour and a label", path, line)
        end = _time(time, _SECOND, path, line)
        if end < start:
            log.warning("%s", located("this label ends before the one above it", path, line))
        yield Label(name, start, end, line=line)
        start = end


def _three_fields(fields: list[str], expected: str, path: str, line: int) -> list[str]:
    if len(fields) < 3:
        raise HkuError(f"expected {expected}, found {' '.join(fields)}; is the label format right?", path, line)
    if len(fields) > 3 and not fields[3].startswith(";"):
        log.warning("%s", located(f"a label is one word, so what follows {fields[2]} is left out", path, line))
    return fields[:3]


def _time(text: str, unit: int, path: str, line: int) -> int:
    if not NUMBER.match(text) or not 0 <= float(text) * unit < MAX_TIME:
        raise HkuError(f"expected a time from 0 on, found {text}; is the label format right?", path, line)
    return round(float(text) * unit)
