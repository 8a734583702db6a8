"""A text with the times of its words and phones, and its forms as a TextGrid, CTM and JSON."""

from dataclasses import dataclass
from typing import Any

from hkutools.formats.labels.textgrid import textgrid_text
from hkutools.formats.labels.timed_words import TimedWord, ctm_text, json_text, one_line

FORMAT, VERSION = "hku-alignment", 1


@dataclass(frozen=True)
class AlignedWord:
    """A word that was found in the recording. Times are in seconds."""

    text: str  # as typed, without the punctuation around it
    start: float
    end: float
    phones: tuple[TimedWord, ...]
    typed: str  # with its punctuation
    index: int  # among the text's words, from 0
    pronunciation: str  # where that came from: "dictionary", "guessed", or "unknown" if aligned as <unk>


@dataclass(frozen=True)
class Doubt:
    """A stretch that fits its text badly."""

    start: float
    end: float
    cause: str  # "untranscribed": sound without text; "unspoken": text without sound; or "mismatch"
    text: str  # the words concerned, as typed
    line: int  # of the text

    @property
    def label(self) -> str:
        """The cause and the words."""
        return f'{self.cause}: "{self.text}"' if self.text else self.cause


@dataclass(frozen=True)
class AlignedText:
    """One recording, aligned. A word that was not spoken is missing from `words`, and stands in one of `doubts`."""

    duration: float
    words: tuple[AlignedWord, ...]
    doubts: tuple[Doubt, ...]
    guessed: dict[str, str]  # the words that the dictionary lacks, each with the phones that were guessed
    unknown: tuple[str, ...]  # those with no guess

    @property
    def phones(self) -> list[TimedWord]:
        """Every word's phones in turn."""
        return [phone for word in self.words for phone in word.phones]

    def textgrid(self) -> str:
        """A Praat TextGrid with the tiers words, phones and doubts."""
        doubts = [TimedWord(doubt.label, doubt.start, doubt.end) for doubt in self.doubts]
        return textgrid_text(self.duration, {"words": self._timed_words(), "phones": self.phones, "doubts": doubts})

    def ctm(self, recording: str, phones: bool = False) -> str:
        """The words, or else the phones, as CTM. The doubts come first, as comments."""
        comments = (f";; {doubt.start:.3f} {doubt.end:.3f} {one_line(doubt.label)}\n" for doubt in self.doubts)
        return "".join(comments) + ctm_text(recording, self.phones if phones else self._timed_words())

    def json(self, recording: str) -> str:
        """Everything, as one line of JSON."""
        content = {
            "format": FORMAT,
            "version": VERSION,
            "recording": recording,
            "duration": self.duration,
            "words": [vars(word) | {"phones": list(map(_span, word.phones))} for word in self.words],
            "doubts": list(map(vars, self.doubts)),
            "guessed": self.guessed,
            "unknown": self.unknown,
        }
        return json_text(content) + "\n"

    def formatted(self, form: str, recording: str, phones: bool = False) -> str:
        """One of the three forms by its name: textgrid, ctm or json."""
        if form == "ctm":
            return self.ctm(recording, phones)
        return self.json(recording) if form == "json" else self.textgrid()

    def _timed_words(self) -> list[TimedWord]:
        return [TimedWord(word.text, word.start, word.end) for word in self.words]


def _span(phone: TimedWord) -> dict[str, Any]:
    return {"text": phone.text, "start": phone.start, "end": phone.end}
