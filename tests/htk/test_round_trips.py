"""Round trips of the formats that tests/formats does not draw at random."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hkutools.formats.audio.waveform import Audio, AudioSettings, read_audio, write_audio
from hkutools.formats.config.reader import Config, read_config
from hkutools.formats.labels.store import Label, LabelStore, write_transcripts
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.lists.model_list import format_model_list, read_model_list
from hkutools.formats.lists.script import Source, read_script
from hkutools.formats.slf.networks import WordNetwork, read_slf, write_slf
from hkutools.formats.text import quote_name, split_names, write_text

PIECES = [b"a", b"0", b"1", b"101", b" ", b"\t", b"\\", b"'", b'"', b"\x81", b"\xe9", b"\x81\\", "é".encode(), b"-"]
names = st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map(
    lambda pieces: b"".join(pieces).decode("utf-8", "surrogateescape")
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round") / "file.lab"


@given(st.lists(names, max_size=20), st.booleans())
def test_names(listed, always):
    assert split_names(" ".join(quote_name(name, always) for name in listed)) == listed


@given(st.lists(names, min_size=1, max_size=8))
def test_label_files(path, listed):
    labels = [Label(name, at, at + 1, -0.5, ((name, None),), at + 1) for at, name in enumerate(listed)]
    write_transcripts([(str(path), [labels])], None)
    assert LabelStore([]).load(str(path)).labels == labels


@given(st.dictionaries(names, names, min_size=1, max_size=8))
def test_model_lists(path, physical):
    path.write_bytes(format_model_list(physical))
    assert {entry.logical: entry.physical for entry in read_model_list(path)} == physical


@given(st.lists(st.none() | names, min_size=4, max_size=8), st.data())
def test_networks(path, words, data):
    last, score = len(words) - 1, st.integers(-80, 0).map(lambda n: n / 8)
    arcs = [(node, node + 1, data.draw(score)) for node in range(last)]
    arcs += data.draw(st.lists(st.tuples(st.integers(0, last - 1), st.integers(1, last), score), max_size=5))
    write_slf(path, WordNetwork(words, arcs, 0, last))
    net = read_slf(path)
    assert (net.words, net.arcs, net.start, net.end) == (words, arcs, 0, last)


@given(
    st.lists(st.tuples(names, names | st.just(""), st.sampled_from([1, 0.25]), st.lists(names, max_size=3)), min_size=1)
)
def test_dictionaries(path, entries):
    lines = ([word, f"[{output}]", f"{chance:f}", *phones] for word, output, chance, phones in entries)
    write_text(path, "".join(" ".join(map(quote_name, line)) + "\n" for line in lines))
    found = sorted((p for listed in read_dictionary(path).words.values() for p in listed), key=lambda p: p.line)
    assert [(p.word, p.output, p.probability, list(p.phones)) for p in found] == entries


@given(
    st.lists(st.tuples(st.text("ab é/", min_size=1, max_size=6), st.integers(0, 99), st.integers(0, 99)), max_size=5)
)
def test_scripts(path, parts):
    sources = [Source(f"n{stem}.fea", f"p{stem}.fea", first, first + more) for stem, first, more in parts]
    write_text(path, "".join(f'"{s.name}={s.path}[{s.first},{s.last}]"\n' for s in sources))
    assert read_script(path) == sources


@given(st.dictionaries(st.sampled_from(["USEPOWER", "ENORMALISE", "FORCEOUT"]), st.booleans()))
def test_configs(path, flags):
    write_text(path, "".join(f"{key} = {'T' if value else 'F'}\n" for key, value in flags.items()))
    config = read_config([str(path)])
    assert {key: config.flag(key, not value) for key, value in flags.items()} == flags


@given(
    st.lists(st.integers(-32768, 32767), min_size=1, max_size=50),
    st.sampled_from(["HTK", "WAV"]),
    st.sampled_from("<>"),
)
def test_audio(path, samples, form, order):
    path.unlink(missing_ok=True)  # a recording is never replaced by another format
    write_audio(path, Audio(np.array(samples, np.float32), 625), form, order)
    audio = read_audio(path, AudioSettings.from_config(Config.of(SOURCEFORMAT=form)))
    assert (audio.samples.tolist(), audio.period) == (samples, 625)
