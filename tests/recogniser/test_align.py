"""hku align on synthetic tones, whose true times are known."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import packed
import pytest
import soundfile
import tone_corpus

from hkutools.errors import HkuError
from hkutools.formats.mmf import load_models
from hkutools.recogniser.align.aligner import Aligner
from hkutools.recogniser.bundle.contents import SpeakerTransform, open_bundle
from hkutools.search.beam import NO_BEAM
from hkutools.training.adaptation.per_utterance import OnlineMapping

RATE = 16000
SPOKEN = packed.LEXICON | {"MUMBLE": "s aa b", "ASIDE": "b k s b"}


def say(words, seed=0):
    """The samples, and each word's start and end. A pause follows every word, and a long one every fifth."""
    rng = np.random.default_rng(seed)
    hertz, times = [0] * 3200, []
    for count, word in enumerate(words, 1):
        start = len(hertz)
        for phone in SPOKEN[word].split():
            hertz += [tone_corpus.PHONES[packed.TONES[phone]]] * rng.integers(1200, 1800)
        times.append((start / RATE, len(hertz) / RATE))
        hertz += [0] * (1600 if count % 5 else 6400)
    hertz = np.array(hertz)
    samples = 0.2 * np.sin(2 * np.pi * np.cumsum(hertz) / RATE) * (hertz > 0)
    return samples + rng.normal(0, 0.01, len(hertz)), np.array(times)


def some_words(count, seed):
    return list(np.random.default_rng(seed).choice(list(packed.LEXICON), count))


def assert_on_time(words, times):
    # Derivatives smear each edge over a few frames.
    np.testing.assert_allclose([(word.start, word.end) for word in words], times, atol=0.07)


def write_pair(stem, words, text=None):
    Path(stem).parent.mkdir(exist_ok=True)
    soundfile.write(f"{stem}.wav", say(words)[0], RATE)
    Path(f"{stem}.txt").write_text(text or " ".join(words), "utf-8")


def test_words_keep_their_typing_and_get_their_times_and_plain_phones(phones):
    samples, times = say(["back", "cab", "sack", "ab", "back"])
    aligned = Aligner(open_bundle("rec")).align(samples, RATE, "“Back,” CAB—sáck;\r\nab-back!")
    assert [word.text for word in aligned.words] == ["Back", "CAB", "sáck", "ab-back"]
    assert_on_time(aligned.words, [*times[:3], (times[3, 0], times[4, 1])])
    assert [phone.text for phone in aligned.words[0].phones] == ["b", "aa", "k"]
    assert not (aligned.doubts or aligned.unknown or aligned.guessed)


def test_cross_word_models_need_no_silence_at_the_ends(phones, run):
    names = list(packed.TONES)
    contexts = [*names, "sil"]
    triphones = [f"{left}-{own}+{right} {own}" for left, own, right in itertools.product(contexts, names, contexts)]
    Path("hmmlist").write_text("\n".join([*triphones, "sil", "sp"]) + "\n")
    run("pack", "-o", "tri", *packed.PHONES.split())
    assert "aa" not in load_models(["models"], "hmmlist").logical
    samples, times = say(["cab", "back", "sack"])
    aligned = Aligner(open_bundle("tri")).align(samples[3200:], RATE, "cab back sack")
    assert aligned.words[0].start == 0
    assert_on_time(aligned.words, times - 0.2)


def test_a_speaker_transform_keeps_the_times(phones):
    words = some_words(20, 1)
    samples, times = say(words)
    bundle = replace(open_bundle("rec"), speaker_transform=SpeakerTransform(1, NO_BEAM))
    assert_on_time(Aligner(bundle).align(samples, RATE, " ".join(words)).words, times)


@pytest.mark.parametrize("adaptation", [None, OnlineMapping()])
def test_whole_word_models_with_a_mapping(words, adaptation):
    aligner = Aligner(replace(open_bundle("rec"), adaptation=adaptation))
    aligned = aligner.align(packed.say_words(["up", "high", "down"]), 8000, "Up, high; down.")
    assert [[phone.text for phone in word.phones] for word in aligned.words] == [["up"], ["high"], ["down"]]
    assert not aligned.doubts


def test_models_that_are_compensated_for_noise(run, tmp_path, monkeypatch):
    monkeypatch.setitem(packed.USE, "TARGETKIND", "MFCC_0_D")
    packed.train_words(tmp_path)
    settings = "-C extract.cfg -C cfg --rate 8000 -H models --vts --grammar gram"
    run("pack", "-o", "rec", *settings.split(), "dict", "hmmlist")
    aligner, samples = Aligner(open_bundle("rec")), packed.say_words(["up", "high", "down"])
    clean = aligner.align(samples, 8000, "up high down")
    noisy = aligner.align(samples + np.random.default_rng(0).normal(0, 0.03, len(samples)), 8000, "up high down")
    assert len(clean.words) == 3
    assert_on_time(noisy.words, [(word.start, word.end) for word in clean.words])


@pytest.mark.parametrize(("samples", "cause"), [(np.zeros(8000), "silent"), (np.ones(100), "too short")])
def test_recordings_with_nothing_to_align(words, samples, cause):
    with pytest.raises(HkuError, match=cause):
        Aligner(open_bundle("rec")).align(samples, 8000, "up")


def test_an_unknown_word_is_reported_until_a_lexicon_has_it(phones, run):
    write_pair("a", ["cab", "MUMBLE", "back"])
    done = run("align", "rec", "a.wav", "a.txt", "-o", "a.json")
    assert "aligned as <unk>: MUMBLE" in done.err
    word = json.loads(Path("a.json").read_text())["words"][1]
    assert (word["text"], word["pronunciation"], word["phones"][0]["text"]) == ("MUMBLE", "unknown", "spn")
    Path("more").write_text("mumble S AA1 B\n")
    done = run("align", "rec", "a.wav", "a.txt", "--lexicon", "more", "--format", "ctm", "--phones")
    assert [line.split()[4] for line in done.out.splitlines()][3:6] == ["s", "aa", "b"]
    assert "<unk>" not in done.err


def test_subtitles_with_speakers_and_another_toolkits_lexicon(phones, run):
    write_pair("a", ["cab", "MUMBLE", "ab", "back", "sack"])
    Path("a.vtt").write_text("WEBVTT\n\n00:00.000 --> 00:09.000\n<v Al>Q: Cab 你好世界。\nA: back-up SA:\n", "utf-8")
    entries = {"你好": "s aa b", "世界": "aa b", "back-up": "b aa k", "sa:": packed.LEXICON["sack"], "sa": "b"}
    Path("more").write_text("".join(f"{w}\t0.99\t0.2\t1.1\t0.9\t{own}\n" for w, own in entries.items()), "utf-8")
    done = run("align", "rec", "a.wav", "a.vtt", "--lexicon", "more", "--format", "json")
    result = json.loads(done.out)
    assert [word["text"] for word in result["words"]] == ["Cab", "你好", "世界", "back-up", "SA:"]
    assert not (result["doubts"] or result["unknown"]) and "speakers' labels: Q, A" in done.err


def test_text_without_spaces_that_the_lexicon_cannot_split_is_explained(phones, run):
    write_pair("a", ["cab", "MUMBLE"], "cab 你好世界")
    assert "text without spaces is split" in run("align", "rec", "a.wav", "a.txt").err


def test_in_a_folder_subtitles_serve_where_there_is_no_plain_text(phones, run):
    for name in "ab":
        write_pair(f"in/{name}", ["cab", "back"])
        Path(f"in/{name}.srt").write_text(
            f"1\n00:00:00,000 --> 00:00:02,000\nCAB {'sack' if name == 'a' else 'back'}\n"
        )
    Path("in/b.txt").unlink()
    run("align", "rec", "in", "-o", "out", "--format", "json")
    texts = [[word["text"] for word in json.loads(Path(f"out/{name}.json").read_text())["words"]] for name in "ab"]
    assert texts == [["cab", "back"], ["CAB", "back"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [(" ...", "no words"), ("a " * 100_001, "limit is 100,000 words"), ("字" * 5_000_000, "limit is 100,000 words")],
    ids=["empty", "many words", "no spaces"],
)
def test_texts_that_are_refused(phones, text, cause):
    with pytest.raises(HkuError, match=cause):
        Aligner(open_bundle("rec")).tokenise(text, "text")


def test_an_unknown_word_is_aligned_by_its_guess(phones, run):
    spellings = map("".join, itertools.product(["ba", "ka", "sa"], repeat=4))
    with open("dict", "a") as dictionary:
        dictionary.writelines(f"{word} {' '.join(word).replace('a', 'aa')}\n" for word in spellings)
    run("pack", "-o", "large", *packed.PHONES.split())
    samples, times = say(["back", "cab", "sack"])
    aligned = Aligner(open_bundle("large"), voice="fi").align(samples, RATE, "back Kab sack")
    assert aligned.guessed == {"Kab": "k aa b"}
    assert [word.pronunciation for word in aligned.words] == ["dictionary", "guessed", "dictionary"]
    assert_on_time(aligned.words, times)


def test_a_long_recording_survives_missing_text_extra_text_and_music(phones):
    words = some_words(150, 2)
    words[30:40] = ["ASIDE"] * 10
    samples, times = say(words)
    split = round((times[109, 1] + 0.2) * RATE)
    music = 0.3 * np.sin(np.cumsum(np.repeat(np.random.default_rng(0).uniform(0.3, 2.5, 100), 3200)))
    samples = np.concatenate([samples[:split], music, samples[split:]])
    times[110:] += len(music) / RATE
    Path("more").write_text("mumble s aa b\n")
    text = " ".join([*words[:30], *words[40:70], *["mumble"] * 12, *words[70:]])
    aligner = Aligner(open_bundle("rec"), "more")
    aligned = aligner.align(samples, RATE, text, jobs=1)
    assert [doubt.cause for doubt in aligned.doubts] == ["untranscribed", "unspoken", "untranscribed"]
    missing, extra, played = aligned.doubts
    assert extra.text == " ".join(["mumble"] * 12)
    assert (played.start, played.end) == pytest.approx((split / RATE, (split + len(music)) / RATE), abs=0.3)
    # A doubt may take in the pause on either side.
    assert (missing.start, missing.end) == pytest.approx((times[30, 0], times[39, 1]), abs=0.45)
    assert_on_time(aligned.words, [*times[:30], *times[40:]])
    assert aligner.align(samples, RATE, text, jobs=2) == aligned


@pytest.mark.parametrize(("length", "readings"), [(40, 3), (25, 9)])
def test_a_text_that_is_read_several_times_is_aligned_in_its_order(phones, length, readings):
    words = some_words(length, 3) * readings
    # After an aside, the search must find its place in the text again.
    samples, times = say([*words[:60], *["ASIDE"] * 10, *words[60:]])
    aligned = Aligner(open_bundle("rec")).align(samples, RATE, " ".join(words), jobs=1)
    assert [doubt.cause for doubt in aligned.doubts] == ["untranscribed"]
    assert_on_time(aligned.words, [*times[:60], *times[70:]])


def test_words_that_were_not_spoken_are_flagged_and_get_times_only_on_trust(phones, run):
    write_pair("a", ["back", "cab", "back", "ab", "cab"], "back cab back ab cab\nsack sack sack")
    done = run("align", "rec", "a.wav", "a.txt", "--format", "ctm")
    assert "a.txt:2: from" in done.err
    assert 'unspoken: "sack sack sack"' in done.out
    assert done.out.count("a 1 ") == 5
    trusted = run("align", "rec", "a.wav", "a.txt", "--format", "ctm", "--trust-text").out
    assert trusted.count("a 1 ") == 8
    assert "mismatch" in trusted


def test_in_a_folder_the_bad_pairs_are_named_and_the_rest_are_done(phones, run):
    for stem in ("in/good", "in/deep/good too", "in/broken", "in/mute", "in/lonely", "in/blank"):
        write_pair(stem, ["cab", "back"])
    Path("in/broken.wav").write_bytes(b"RIFF")
    Path("in/mute.wav").unlink()
    Path("in/lonely.txt").unlink()
    Path("in/blank.txt").write_text("\n")
    done = run("align", "rec", "in", "-o", "out", "--jobs", 1, status=1)
    assert all(name in done.err for name in ("broken.wav", "mute.txt", "lonely.wav", "blank.txt"))
    assert sorted(map(str, Path("out").rglob("*.*"))) == ["out/deep/good too.TextGrid", "out/good.TextGrid"]
    assert Path("out/good.TextGrid").read_text() == run("align", "rec", "in/good.wav", "in/good.txt").out


@pytest.mark.parametrize(
    "line", ["a.wav", ". ", "a.wav a.txt --phones", "a.wav a.txt -o a.txt", "a.wav .", "a.wav a.txt --encoding rot13"]
)
def test_bad_usage(run, line):
    write_pair("a", ["cab"])
    assert "Error" in run("align", "rec", *line.split(), status=2).err


def test_the_output_never_replaces_the_text(phones, run):
    write_pair("a", ["cab"])
    assert "overwrite" in run("align", "rec", "a.wav", "a.txt", "-o", "a.txt", status=2).err
    assert Path("a.txt").read_text() == "cab"
