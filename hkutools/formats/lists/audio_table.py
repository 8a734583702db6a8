"""Tables of audio paths and transcripts: CSV and TSV files, Common Voice's tables, and plain lists."""

import csv
import os
import re

from hkutools.errors import HkuError, log
from hkutools.formats.audio.folders import RECORDING_EXTENSIONS
from hkutools.formats.lists.listing import Listed, find_audio, parse_span
from hkutools.formats.text import decode_text, split_words
from hkutools.runtime.files import read_bytes

# Headings, in lower case and without blanks or punctuation.
COLUMNS = {
    "audio": (
        "audio",
        "path",
        "file",
        "wav",
        "filename",
        "filepath",
        "audiofile",
        "audiopath",
        "audiofilepath",
        "wavfile",
        "wavpath",
        "wavfilename",
    ),
    "text": ("text", "transcript", "transcription", "words", "sentence"),
    "speaker": ("speaker", "speakerid", "spk", "spkid", "clientid"),
    "condition": ("condition", "environment"),
    "name": ("name", "id", "utterance", "utteranceid", "uttid"),
    "clean": ("clean", "cleanaudio", "cleanpath"),
    "start": ("start",),
    "end": ("end",),
}
_MEANING = {heading: column for column, headings in COLUMNS.items() for heading in headings}
_DELIMITERS = "\t,;|"
_MAX_TITLE_LINES = 20
# Common Voice's tables name only the file, which lies in clips/, or for spontaneous speech in audios/.
_AUDIO_SUBFOLDERS = ("clips", "audios")
_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*)"')
# The path that starts a plain row may hold spaces, if it is quoted or ends in a recording's extension.
_LEADING_PATH = re.compile(
    rf'"([^"]*)"|.*?(?:{"|".join(map(re.escape, RECORDING_EXTENSIONS))})(?=\s|$)|\S+', re.IGNORECASE
)

type _Rows = list[tuple[int, list[str]]]  # each row's line number and cells


def read_table(path: str) -> list[Listed]:
    """Read a table with headings or, failing that, one whose rows are a path and then the words."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise HkuError("this is a spreadsheet's own file; save it as CSV", path)
    lines = decode_text(data, path).split("\n")
    folders = [os.path.dirname(path), "", *(os.path.join(os.path.dirname(path), sub) for sub in _AUDIO_SUBFOLDERS)]
    columns, rows = _with_headings(lines, folders, path) or (["audio", "text"], _plain_rows(lines, folders, path))
    utterances = []
    for number, cells in rows:
        if any(cells[len(columns) :]):
            problem = f"{len(cells)} cells for {len(columns)} columns"
            raise HkuError(f"{problem}; quote the transcript, or head every column (audio, text, ...)", path, number)
        if len(cells) <= columns.index("text"):
            raise HkuError("no transcript in this row; is its delimiter that of the other rows?", path, number)
        utterances.append(_utterance(dict(zip(columns, cells, strict=False)), folders, path, number))
    if not utterances:
        raise HkuError("the table has no rows; expected an audio path and a transcript in each", path)
    return utterances


def _utterance(row: dict[str, str], folders: list[str], path: str, line: int) -> Listed:
    def audio(column: str) -> str:
        name = row.get(column, "")
        # The first Common Voice releases leave out the extension.
        if found := find_audio(name, folders) or find_audio(f"{name}.mp3", folders):
            return found
        if re.search("[\udc80-\udcff]", name):
            raise HkuError(f"no audio file {name!r}, and the table is not UTF-8; save it as UTF-8", path, line)
        raise HkuError(f"no audio file {name!r} in the table's folder, its clips/ or the working directory", path, line)

    noisy, twin = audio("audio"), audio("clean") if row.get("clean") else None
    name = row.get("name") or os.path.splitext(os.path.basename(noisy))[0]
    span = parse_span(row.get("start", ""), row.get("end", ""), path, line)
    return Listed(name, noisy, split_words(row["text"]), row.get("speaker"), row.get("condition"), twin, *span)


def _with_headings(lines: list[str], folders: list[str], path: str) -> tuple[list[str], _Rows] | None:
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in _DELIMITERS + " ":
            headings = line.split() if delimiter == " " else line.split(delimiter)
            columns = [_MEANING.get(re.sub(r"[\W_]", "", heading.lower()), "") for heading in headings]
            if "audio" not in columns or "text" not in columns or (delimiter == " " and len(columns) > 2):
                continue
            if twice := [column for column in columns if column and columns.count(column) > 1]:
                raise HkuError(f"two columns could be the {twice[0]}; rename or remove one", path, index + 1)
            if unused := [h.strip(' "') for h, column in zip(headings, columns, strict=True) if h and not column]:
                log.info("%s: columns not used: %s", path, ", ".join(unused))
            if delimiter == " ":
                return ["audio", "text"], _plain_rows([""] * (index + 1) + lines[index + 1 :], folders, path)
            rows = _cells(lines, index + 1, delimiter, path)
            heading_cells = [heading.strip().strip('"') for heading in headings]
            # Joined tables repeat their headings.
            return columns, [row for row in rows if row[1] != heading_cells]
    return None


def _plain_rows(lines: list[str], folders: list[str], path: str) -> _Rows:
    """The rows of a table with no headings. The delimiter is whichever one ends the first path."""
    kept = [(number, line.strip()) for number, line in enumerate(lines, 1) if _has_content(line)]
    if not kept:
        return []
    number, first = kept[0]
    for delimiter in _DELIMITERS:
        if delimiter in first and find_audio(first.partition(delimiter)[0].strip(' "'), folders):
            return _cells(lines, number - 1, delimiter, path)
    rows = []
    for number, line in kept:
        match = _LEADING_PATH.match(line)
        rows.append((number, [match[1] or match[0], line[match.end() :]] if match else [line]))
    if not find_audio(rows[0][1][0], folders):
        problem = f"{first[:60]!r} neither starts with an audio file that exists nor has the headings audio and text"
        raise HkuError(problem, path, rows[0][0])
    return rows


def _has_content(line: str) -> bool:
    text = line.strip().strip(_DELIMITERS + ' "')
    return bool(text) and not text.startswith(("# ", "sep="))


def _unquoted_tsv(lines: list[str], skip: int) -> _Rows | None:
    """The rows of a TSV file in which every line has all the cells, or None if a quoted cell holds a tab or newline.

    In Common Voice a quotation mark is part of the sentence and may be unpaired, though some sentences are quoted as
    in CSV. So a cell is unquoted only if the whole of it has that form.
    """
    rows = [(number, line.split("\t")) for number, line in enumerate(lines[skip:], skip + 1) if _has_content(line)]
    width = lines[skip - 1].count("\t") + 1 if skip and "\t" in lines[skip - 1] else 2
    for _, cells in rows:
        opened = [at for at, cell in enumerate(cells) if cell.lstrip().startswith('"') and cell.count('"') % 2]
        stops_in_a_quote = len(cells) - 1 in opened and len(cells) < width
        if len(cells) < 2 or stops_in_a_quote or (opened and len(cells) > width):
            return None
    return [(number, [_unquoted(cell.strip()) for cell in cells]) for number, cells in rows]


def _unquoted(cell: str) -> str:
    quoted = _QUOTED_CELL.fullmatch(cell)
    return quoted[1].replace('""', '"').strip() if quoted else cell


def _cells(lines: list[str], skip: int, delimiter: str, path: str) -> _Rows:
    """Split the lines after the first `skip` into cells."""
    if delimiter == "\t" and (rows := _unquoted_tsv(lines, skip)):
        return rows
    reader = csv.reader((f"{line}\n" for line in lines[skip:]), delimiter=delimiter, skipinitialspace=True)
    rows, number = [], skip + 1
    try:
        for cells in reader:
            # An open quote swallows the rows after it.
            if any(delimiter in cell.partition("\n")[2] for cell in cells):
                raise HkuError("a quote opens in this row and is not closed in it", path, number)
            if _has_content(delimiter.join(cells)):
                rows.append((number, [cell.strip() for cell in cells]))
            number = skip + reader.line_num + 1
    except csv.Error as error:
        raise HkuError(f"{error}; is a quote left open?", path, number) from None
    return rows
