"""Formatting recognised words as text, JSON, CTM, SRT or an MLF, by the recording or by the live utterance."""

from collections.abc import Sequence
from itertools import chain

from hkutools.formats.labels.timed_words import (
    TimedWord,
    ctm_field,
    ctm_text,
    cues,
    distinct_names,
    json_text,
    one_line,
    srt_cue,
)

FORMATS = ("text", "json", "ctm", "srt", "mlf")
JSON_FORMAT = "hkutools transcript"
JSON_VERSION = 1

Utterances = Sequence[Sequence[TimedWord]]


class TranscriptFormatter:
    """Formats the recordings of one output. `names` are the names of all of them, as the user gave them."""

    def __init__(self, output_format: str, names: Sequence[str]) -> None:
        self._format = output_format
        self._short = dict(zip(names, distinct_names(names), strict=True))
        self._cues = 0

    def sort_key(self, name: str) -> bytes:
        """The key that orders recordings as the format needs. sclite needs CTM in byte order; others keep theirs."""
        return ctm_field(self._short[name]).encode("utf-8", "surrogateescape") if self._format == "ctm" else b""

    def header(self) -> str:
        """The text that starts the output."""
        return "#!MLF!#\n" if self._format == "mlf" else ""

    def recording(self, name: str, utterances: Utterances) -> str:
        """The text for a whole recording."""
        if self._format in ("text", "json"):
            return self._line(name, utterances)
        return self.opening(name) + "".join(self.utterance(name, words) for words in utterances) + self.closing()

    def opening(self, name: str) -> str:
        """The text that comes before a recording's utterances."""
        if self._format != "mlf":
            return ""

        from hkutools.formats.text import quote_name

        return quote_name(f"*/{self._short[name].lstrip('/')}.rec", always=True) + "\n"

    def utterance(self, name: str, words: Sequence[TimedWord]) -> str:
        """The text for one utterance, which must have at least one word."""
        if self._format == "ctm":
            return ctm_text(self._short[name], words)
        if self._format == "mlf":
            return _labels(words)
        if self._format == "srt":
            runs = list(cues(words))
            first, self._cues = self._cues + 1, self._cues + len(runs)
            return "".join(srt_cue(number, run) for number, run in enumerate(runs, first))
        return self._line(name, [words])

    def closing(self) -> str:
        """The text that comes after a recording's utterances."""
        return ".\n" if self._format == "mlf" else ""

    def _line(self, name: str, utterances: Utterances) -> str:
        words = list(chain.from_iterable(utterances))
        if self._format == "text":
            return f"{one_line(name)}\t{one_line(_text(words))}\n"
        entry = {
            "format": JSON_FORMAT,
            "version": JSON_VERSION,
            "name": name,
            "text": _text(words),
            "words": [
                {"word": word.text, "start": word.start, "end": word.end, "confidence": word.confidence}
                for word in words
            ],
            "utterances": [{"start": own[0].start, "end": own[-1].end, "text": _text(own)} for own in utterances],
        }
        return json_text(entry) + "\n"


def _text(words: Sequence[TimedWord]) -> str:
    return " ".join(word.text for word in words)


def _labels(words: Sequence[TimedWord]) -> str:
    """Format words as the lines of an MLF, with the confidence in the place of the score."""
    from hkutools.formats.labels.store import READABLE_BY_HTK, Label

    labels = [Label(text, round(start * 1e7), round(end * 1e7), confidence) for text, start, end, confidence in words]
    return READABLE_BY_HTK.text([labels], "the transcript")
