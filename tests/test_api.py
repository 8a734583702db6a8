import doctest
import inspect
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
from packed import say_words
from sampled import sample, word_set, write_task
from tiny_corpus import ROOT, make_data

import hkutools
from hkutools.formats.labels.store import read_mlf

MANUAL = (Path(__file__).parent.parent / "docs/api.md").read_text()
FINISHED, FROM_AUDIO = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
FROM_FILES = """
import hkutools

models = hkutools.Models("models", "hmmlist")
mapping = hkutools.Mapping("mapping")
curve = models.train(["u0.fea", "u1.fea", "u2.fea"], "train.mlf", mapping=mapping, iterations=2)
models.write("next")

features = mapping.apply(hkutools.read_features("u0.fea"))
hkutools.write_features("u0-mapped.fea", features)
for word in hkutools.Recogniser(models, "dict", "net", penalty=-10).decode(features) or []:
    print(f"{word.start:.2f} {word.end:.2f} {word.name}")
"""
FILES = [f"u{u}.fea" for u in range(30)]


@pytest.fixture
def transcripts(run, tmp_path):
    """The files that the examples name. u0 says a b c."""
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    found = write_task(tmp_path, rng, hmms, count=30)[0]
    hkutools.write_features("u0.fea", hkutools.Features(sample(rng, hmms, "abc")))
    Path("train.mlf").write_text(Path("train.mlf").read_text().replace("\n".join(found[0]), "a\nb\nc", 1))
    run("env-cluster", "-S", "train.scp", "--classes", 2, "--components", 2, "-o", "map0")
    run(
        "svm-estimate",
        "-S",
        "train.scp",
        "--mapping",
        "map0",
        "-o",
        "mapping",
        "-I",
        "train.mlf",
        "-H",
        "models",
        "hmmlist",
    )
    return [["a", "b", "c"], *found[1:]]


# What the manual's training program does, as commands.
COMMANDS = """
feat-extract -C extract.cfg -S extract.scp
hmm-init DATA -f 0.01 -M hmm --models list --states 12 --states sil=3 --states sp=1
hmm-reest DATA -I sil.mlf -H hmm/models --iterations 5 list
hmm-edit -H hmm/models pause.hed list
hmm-reest DATA -I sp.mlf -H hmm/models --iterations 5 list
env-cluster DATA --classes 4 --components 8 -o map
svm-estimate DATA -I sp.mlf -H hmm/models --mapping map -o map list
hmm-reest DATA -I sp.mlf -H hmm/models --mapping map --iterations 5 list
net-build gram net
mce-train DATA --joint -I words.mlf -H hmm/models --mapping map -o mce/mapping -M mce -p -10 -w net dict list
decode -C cfg -S test.scp -H mce/models --mapping mce/mapping -p -10 -w net -l * -i out.mlf dict list
score -e ??? sil -e ??? sp -I words.mlf list out.mlf
"""


def test_the_manuals_program_goes_from_audio_to_the_commands_numbers(run, tmp_path, capfdbinary):
    data, said, pairs = make_data(tmp_path / "data", test=30), {}, []
    for part, name in (("train", "train"), ("test", "test/B_wind_5")):
        paths = (data / f"{name}.scp").read_text().replace('"', "").split()
        words = [found.names for _, found in read_mlf(data / f"{name}.mlf")]
        rows = (f"{path},{' '.join(own)}\n" for path, own in zip(paths, words, strict=True))
        Path(f"{part}.csv").write_text("audio,text\n" + "".join(rows))
        Path(f"{part}.scp").write_text("".join(f"{Path(path).stem}.mfc\n" for path in paths))
        pairs += [f"{path} {Path(path).stem}.mfc" for path in paths]
        said |= {Path(path).stem: own for path, own in zip(paths, words, strict=True)}
    names = ["down", "high", "up", "sil", "sp"]
    texts = {
        "extract.scp": pairs,
        "extract.cfg": ["TARGETKIND = MFCC_0", "TARGETRATE = 100000", "WINDOWSIZE = 250000", "USEPOWER = T"],
        "cfg": ["TARGETKIND = MFCC_0_D_A_Z"],
        "list": names,
        "dict": [f"{name} {name}" for name in names],
        "gram": ["$word = down | high | up; ( [sil] < $word [sp] > [sil] )"],
        "pause.hed": ["AT 1 3 0.3 {sp.transP}", "TI pause {sil.state[3],sp.state[2]}"],
    }
    for name, layout, after in (("words", "{}", ""), ("sil", "sil\n{}\nsil", ""), ("sp", "sil\n{}\nsil", "\nsp")):
        bodies = {base: layout.format("\n".join(word + after for word in own)) for base, own in said.items()}
        texts[f"{name}.mlf"] = ["#!MLF!#", *(f'"*/{base}.lab"\n{body}\n.' for base, body in bodies.items())]
    for name, lines in texts.items():
        Path(name).write_text("\n".join(lines) + "\n")
    for line in COMMANDS.replace("DATA", "-C cfg -S train.scp").strip().splitlines():
        scored = run(*line.split()).out
    deletions, substitutions, insertions, words = re.search(r"D=(\d+), S=(\d+), I=(\d+), N=(\d+)", scored).groups()

    exec(FROM_AUDIO, {})
    expected = hkutools.Score(int(words), int(substitutions), int(deletions), int(insertions))
    assert capfdbinary.readouterr().out.decode() == f"{expected}\n" and expected.wer < 50
    for name in ("models", "mapping"):
        assert Path("trained", name).read_bytes() == Path("mce", name).read_bytes()
    assert Path("mce/mapping").read_bytes() != Path("map").read_bytes()


def test_a_program_on_files_gives_what_the_commands_do(run, transcripts, capfdbinary):
    training = "-I", "train.mlf", "-H", "models", "hmmlist"
    run("hmm-reest", "--mapping", "mapping", "--iterations", 2, "-M", "same", *training, *FILES[:3])
    run("svm-apply", "--mapping", "mapping", "u0.fea", "same.fea")
    exec(FROM_FILES, {})
    assert [line.split()[2] for line in capfdbinary.readouterr().out.decode().splitlines()] == transcripts[0]
    assert Path("next/models").read_bytes() == Path("same/models").read_bytes()
    np.testing.assert_array_equal(hkutools.read_features("u0-mapped.fea").data, hkutools.read_features("same.fea").data)


@pytest.fixture
def finished(run):
    """The recogniser and the recording that the examples name."""
    shutil.copytree(ROOT / "tests/data/released/recogniser-1", "recogniser")
    soundfile.write("a.wav", say_words(["up", "high", "down"]), 8000, "PCM_16")


def test_the_manuals_finished_recogniser_gives_what_the_commands_do(run, finished, capfdbinary):
    exec(FINISHED, {})
    printed = [line.split() for line in capfdbinary.readouterr().out.decode().splitlines()[:3]]
    lines = [line.split() for line in run("transcribe", "recogniser", "a.wav", "--format", "ctm").out.splitlines()]
    assert [name for _, _, name, _ in printed] == [line[4] for line in lines] == ["up", "high", "down"]
    expected = [[float(start), float(start) + float(length), float(sure)] for _, _, start, length, _, sure in lines]
    np.testing.assert_allclose(np.array(printed)[:, [0, 1, 3]].astype(float), expected, atol=0.002)
    Path("a.txt").write_text("Up high, down!")
    run("align", "recogniser", "a.wav", "a.txt", "-o", "same.TextGrid")
    assert Path("a.TextGrid").read_bytes() == Path("same.TextGrid").read_bytes()


def test_a_listener_takes_any_samples_and_another_grammar(finished):
    samples = soundfile.read("a.wav", dtype="int16")[0]
    stereo = np.stack([np.repeat(samples, 2)] * 2, axis=1)
    listener = hkutools.load("recogniser")
    assert hkutools.score(["up high down"], [listener.transcribe(stereo, 16000)]).wer == 0
    stream = listener.stream(16000)
    words = [word for chunk in (stereo[:0], stereo[:1], stereo[1:]) for word in stream.feed(chunk)] + stream.finish()
    assert [word.name for word in words] == ["up", "high", "down"]
    with pytest.raises(hkutools.HkuError, match="has finished"):
        stream.feed(stereo)
    Path("gram").write_text("( up high high )")
    assert (
        hkutools.score(["up high high"], [hkutools.load("recogniser", grammar="gram").transcribe(samples, 8000)]).wer
        == 0
    )


def public_routines():
    for name in set(hkutools.__all__) - {"HkuError"}:
        value = getattr(hkutools, name)
        yield name, value
        for member, attribute in list(vars(value).items()) if inspect.isclass(value) else ():
            if not member.startswith("_") and isinstance(attribute, classmethod | type(public_routines)):
                yield f"{name}.{member}", getattr(value, member)


def test_every_name_explains_its_parameters_and_has_an_example_that_runs(transcripts, finished):
    names = {name: getattr(hkutools, name) for name in hkutools.__all__} | {"numpy": np, "soundfile": soundfile}
    for name, routine in public_routines():
        for parameter in set(inspect.signature(routine).parameters) - {"self"}:
            assert f"    {parameter}: " in routine.__doc__, f"{name}({parameter})"
        example, complaints = doctest.DocTestParser().get_doctest(routine.__doc__, dict(names), name, None, 0), []
        failed, tried = doctest.DocTestRunner(verbose=False).run(example, out=complaints.append)
        assert tried and not failed, "".join(complaints) or name


def test_the_public_names_are_those_in_the_manual():
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", MANUAL.partition("## Preparing a corpus")[0], re.MULTILINE))
    assert set(re.findall(r"`(\w+)[`.]", first_cells)) == set(hkutools.__all__)


@pytest.mark.parametrize(
    ("options", "adapt", "call"),
    [
        ("-w net", False, lambda r, u, _: [r.decode(u)]),
        ("-w net --adapt", True, lambda r, u, _: [r.decode(hkutools.read_features(u))]),
        ("-w net -n 4 4", False, lambda r, u, _: r.nbest(u, 4)),
        ("-a -I train.mlf", False, lambda r, u, words: [r.align(u, words)]),
        ("-a -I train.mlf -m", False, lambda r, u, words: [r.align(hkutools.read_features(u), words, phones=True)]),
    ],
)
def test_searches_give_the_commands_labels(run, transcripts, options, adapt, call):
    run(
        "decode",
        *options.split(),
        "-H",
        "models",
        "--mapping",
        "mapping",
        "-p",
        -3,
        "-i",
        "out",
        "dict",
        "hmmlist",
        *FILES,
    )
    models, mapping = hkutools.Models("models"), hkutools.Mapping("mapping")
    recogniser = hkutools.Recogniser(models, "dict", "net", mapping=mapping, adapt=adapt, penalty=-3)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda u, words: call(recogniser, u, words), FILES, transcripts))
    for found, (_, expected) in zip(results, read_mlf("out"), strict=True):
        for words, labels in zip(found, expected.alternatives, strict=True):
            times = [(word.name, round(word.start * 1e7), round(word.end * 1e7)) for word in words]
            assert times == [(label.name, label.start, label.end) for label in labels]
            assert [word.score for word in words] == pytest.approx([label.score for label in labels], abs=1e-3)


def test_a_recogniser_and_a_copy_keep_the_models_that_they_were_given(transcripts):
    models = hkutools.Models("models")
    recogniser, copy = hkutools.Recogniser(models, "dict", "net"), models.copy()
    before = recogniser.decode("u0.fea")
    models.train(FILES, transcripts)
    recogniser.train_mce(FILES, transcripts, epochs=1, margin=100)
    assert recogniser.decode("u0.fea") == before == hkutools.Recogniser(copy, "dict", "net").decode("u0.fea")
    assert hkutools.Recogniser(models, "dict", "net").decode("u0.fea") != before


def test_bad_features_are_refused_and_short_ones_have_no_path(transcripts):
    recogniser = hkutools.Recogniser(hkutools.Models("models"), "dict", "net")
    assert recogniser.decode(hkutools.Features(np.zeros((2, 8)))) is None
    for data in (np.zeros((9, 7)), np.full((9, 8), np.nan), np.zeros(8)):
        with pytest.raises(hkutools.HkuError):
            recogniser.decode(hkutools.Features(data))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.train([np.zeros((9, 8))], [["a"]]), "wrap an array in Features"),
        (lambda m: m.train([hkutools.read_features("u0.fea")], "train.mlf"), "no name to look up"),
        (lambda m: m.train(FILES, [["a"]]), "1 lists of words for 30 utterances"),
        (lambda m: m.train(["u0.fea"], [["aa"]]), "aa is not in the model list"),
        (lambda m: m.train(FILES, "train.mlf", beam=(1, 2)), "width, step, limit"),
        (lambda m: m.edit("MU x"), "the edit script:1"),
        (lambda m: hkutools.Recogniser(m, "dict").decode("u0.fea"), "can only align"),
        (lambda m: hkutools.Recogniser(m, "dict", "net", adapt=True), "needs a mapping"),
        (lambda m: hkutools.Recogniser(m, "dict", "net", penalty=np.nan), "penalty=nan"),
        (lambda m: hkutools.Recogniser(m, {"x": "a q"}, grammar="(x)"), "q"),
        (lambda m: hkutools.Mapping.cluster(FILES, ["car"]), "1 conditions for 30"),
        (lambda m: hkutools.score([["a"]], []), "0 results for 1 references"),
        (lambda m: hkutools.score("one two", "one too"), "put it in a list"),
        (lambda m: hkutools.Mapping.cluster(FILES, "car"), "classes='car': expected an integer"),
        (lambda m: hkutools.Models.flat_start(FILES, {"a": 2.5}), "2.5: expected an integer"),
    ],
)
def test_bad_arguments_name_their_cause(transcripts, call, message):
    with pytest.raises(hkutools.HkuError, match=message):
        call(hkutools.Models("models"))


def test_a_word_to_ignore_may_be_a_string_and_numbers_may_be_of_any_type(transcripts):
    words = {"pause": "a", "b": "b", "c": "c"}
    recogniser = hkutools.Recogniser(hkutools.Models("models"), words, grammar="(<pause | b | c>)")
    ignoring = recogniser.nbest("u0.fea", 20, ignore=["pause"])
    assert recogniser.nbest("u0.fea", 20, ignore="pause") == ignoring != recogniser.nbest("u0.fea", 20)
    hkutools.write_features("copy.fea", hkutools.read_features("u0.fea")._replace(period=5e4))
    assert hkutools.read_features("copy.fea").period == 50000
    hkutools.Mapping.cluster(FILES, np.int64(2), components=1).write("two")
    assert Path("two").read_text().count("~h") == 2


def test_models_beyond_any_feature_are_refused(transcripts):
    Path("far").write_text(re.sub(r"(<MEAN> 8\s+)\S+", r"\g<1>1e30", Path("models").read_text(), count=1))
    with pytest.raises(hkutools.HkuError, match="beyond the limit"):
        hkutools.Models("far")


def test_swapped_and_wrongly_typed_arguments_are_named(transcripts, finished):
    samples, rate = soundfile.read("a.wav")
    listener, models, mapping = hkutools.load("recogniser"), hkutools.Models("models"), hkutools.Mapping("mapping")
    recogniser, features = hkutools.Recogniser(models, "dict", "net"), hkutools.read_features("u0.fea")
    calls = [
        (lambda: listener.transcribe(rate, samples), "the samples come first"),
        (lambda: listener.align(rate, samples, "up"), "the samples come first"),
        (lambda: hkutools.extract_features(rate, samples, config={}), "the samples come first"),
        (lambda: listener.transcribe("a.wav", rate), "samples='a.wav': .*soundfile.read"),
        (lambda: listener.transcribe((samples, rate), rate), "samples=.*one array"),
        (lambda: listener.transcribe(samples, "8000"), "rate='8000'"),
        (lambda: listener.stream(samples), r"rate=an array of shape \(\d+,\)"),
        (lambda: listener.stream(rate).feed([[0.0], [0.0, 0.0]]), "one array"),
        (lambda: hkutools.load(None), "folder=None: expected a path"),
        (lambda: hkutools.load("recogniser", lexicon={"up": "up"}), "lexicon=.*expected a path"),
        (lambda: hkutools.write_features(features, "out.fea"), "path=a value of type Features"),
        (lambda: hkutools.write_features("out.fea", features.data), "wrap an array in Features"),
        (lambda: hkutools.write_features("out.fea", hkutools.Features(features.data, 100000)), "kind=100000"),
        (lambda: hkutools.write_features("out.fea", hkutools.Features("USER")), "data='USER'"),
        (lambda: hkutools.read_features("u0.fea", config=None), "config=None"),
        (lambda: hkutools.Models([models]), r"mmfs\[0\]=a value of type Models"),
        (lambda: hkutools.Models.flat_start(FILES, ["a", "b"]), "states=.*a dict"),
        (lambda: models.edit(Path("script")), "script=.*the text"),
        (lambda: models.write(None), "folder=None"),
        (lambda: models.train(None, "train.mlf"), "utterances=None"),
        (lambda: models.train(FILES[:1], [[1, 2]]), r"transcripts\[0\]\[0\]=1"),
        (lambda: models.train(FILES, "train.mlf", mapping="mapping"), r"Mapping\(path\)"),
        (lambda: models.train(FILES, "train.mlf", iterations=1.5), "iterations=1.5: expected an integer"),
        (lambda: models.train(FILES, "train.mlf", beam="250"), "beam='250'"),
        (lambda: models.train(FILES, "train.mlf", jobs="2"), "jobs='2'"),
        (lambda: mapping.train(FILES, models, "train.mlf"), "models=.*expected Models"),
        (lambda: mapping.apply("u0.fea"), "read_features"),
        (lambda: hkutools.Recogniser("dict", models), r"models='dict': .*Models\(path\)"),
        (lambda: hkutools.Recogniser(models, ["a"]), "dictionary=.*a dict"),
        (lambda: hkutools.Recogniser(models, {"a": None}), r"dictionary\['a'\]=None"),
        (lambda: hkutools.Recogniser(models, "dict", grammar=Path("gram")), "the text of a grammar"),
        (lambda: recogniser.nbest(3, "u0.fea"), "count='u0.fea'"),
        (lambda: recogniser.align("u0.fea", None), "words=None"),
        (lambda: recogniser.train_mce(FILES, "train.mlf", update=["means"]), "update="),
        (lambda: hkutools.score(["a b c"], None), "recognised=None"),
        (lambda: hkutools.score(["a", "b", "c"], recogniser.decode("u0.fea")), "put the result in a list"),
    ]
    for call, message in calls:
        with pytest.raises(hkutools.HkuError, match=message) as error:
            call()
        assert "\n" not in str(error.value) and len(str(error.value)) < 300
