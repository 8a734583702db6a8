from pathlib import Path

import numpy as np
import pytest
from data_folders import audio_bytes, load, paths, rows, save, tone

from hkutools.data.augment.channel import RESPONSES, read_taps, through_channel
from hkutools.data.augment.generated_noise import GENERATORS, synthetic_noise
from hkutools.data.augment.level import active_power
from hkutools.formats.lists.script import read_pairs


def decibels(power):
    return 10 * np.log10(power)


def level_by_counters(samples, rate):
    """P.56 method B sample by sample, with a counter and a hangover for each threshold."""
    hangover, decay = round(0.2 * rate), np.exp(-1 / (0.03 * rate))
    first, envelope = 0.0, [0.0]
    for sample in samples:
        first = decay * first + (1 - decay) * abs(sample)
        envelope.append(decay * envelope[-1] + (1 - decay) * first)
    thresholds, active, waited = max(envelope) * 2.0 ** np.arange(-14, 1), np.zeros(15), np.full(15, hangover)
    for value in envelope[1:]:
        waited = np.where(value >= thresholds, 0, waited + 1)
        active += waited <= hangover
    levels = decibels(np.sum(samples**2) / active)
    excess = levels - 20 * np.log10(thresholds)
    return np.interp(15.9, excess[::-1], levels[::-1])


def test_active_level_equals_the_sample_by_sample_procedure():
    random = np.random.default_rng(0)
    gains = np.repeat([5, 3000, 10, 10, 10, 600, 2000, 5, 5, 5, 200, 5], 300)
    samples = gains * random.standard_normal(len(gains))
    assert decibels(active_power(samples, 1000)) == pytest.approx(level_by_counters(samples, 1000))
    assert decibels(active_power(samples, 1000)) > decibels(np.mean(samples**2)) + 2


def test_active_level_ignores_silence_and_follows_gain():
    speech = tone(seconds=10).astype(float)
    assert decibels(active_power(np.pad(speech, 80000), 8000) / (3000**2 / 2)) == pytest.approx(0, abs=0.15)
    assert active_power(speech / 7, 8000) == pytest.approx(active_power(speech, 8000) / 49)
    assert active_power(np.array([1.0]), 8000) == 1


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("name", RESPONSES)
def test_named_channels_have_their_response_and_no_delay(name, rate):
    for hertz in (500, 1000, 3000):
        samples = tone(hertz, rate=rate).astype(float)
        gain = 10 ** (np.interp(hertz, list(RESPONSES[name]), list(RESPONSES[name].values())) / 20)
        assert through_channel(samples, rate, name)[300:-300] == pytest.approx(gain * samples[300:-300], abs=120 * gain)


@pytest.mark.parametrize("kind", GENERATORS)
def test_generated_noise_is_finite_and_never_silent(kind):
    noise = synthetic_noise(kind, 2, 8000, np.random.default_rng(0))
    assert np.isfinite(noise).all()
    assert noise.reshape(-1, 200).std(axis=1).min() > 50


def test_taps_as_people_save_them(tmp_path):
    (tmp_path / "taps").write_bytes("# pre-emphasis\r\n1.0, -9.7e-1\r\n\r\n0 # end\r\n".encode("utf-16"))
    assert read_taps(tmp_path / "taps").tolist() == [1, -0.97, 0]


@pytest.fixture
def inputs(run):
    random = np.random.default_rng(1)
    names = [f"in put/u{number}.wav" for number in range(45)]
    for number, name in enumerate(names):
        save(name, tone(300 + 10 * number))
    save("hiss.wav", random.normal(0, 0.1, 8000))
    save("hum.flac", tone(1000, 0.1, 16000), 16000)
    Path("in.scp").write_text("".join(f'"{name}"\n' for name in names))
    return names


@pytest.mark.parametrize("snr", [20, 0, -5])
@pytest.mark.parametrize("channel", [(), ("--channel", "handset")])
def test_snr_is_over_the_active_speech(run, inputs, snr, channel):
    save("long.wav", np.pad(tone(seconds=8), 40000))
    run("add-noise", "--noise", "hiss.wav", "--snr", snr, *channel, "-M", "out", "long.wav")
    clean, noisy = load("out/clean/long.wav"), load("out/noisy/long.wav")
    assert decibels(np.var(clean[40000:-40000]) / np.var(noisy - clean)) == pytest.approx(snr, abs=0.2)
    assert np.array_equal(clean, load("long.wav")) == (not channel)


def test_order_and_jobs_do_not_matter_but_the_seed_does(run, inputs):
    noises = ["--noise", "hiss.wav", "--noise", "buzz=hum.flac"]
    run("add-noise", *noises, "--snr", "clean,10,5", "-S", "in.scp", "-M", "o ne", "--jobs", 1)
    run("add-noise", *noises[2:], *noises[:2], "--snr", "5,10,clean", *inputs[::-1], "-M", "two", "--jobs", 3)
    run("add-noise", *noises, "--snr", "clean,10,5", "-S", "in.scp", "-M", "three", "--seed", 1)
    assert audio_bytes("o ne") == audio_bytes("two") != audio_bytes("three")
    conditions = dict(rows("o ne/conditions"))
    assert set(conditions.values()) == {"clean", "hiss_10", "hiss_5", "buzz_10", "buzz_5"}
    pairs = [(Path(clean.path), Path(noisy.path)) for clean, noisy in read_pairs("o ne/pairs.scp")]
    assert pairs == list(zip(paths("o ne/clean.scp"), paths("o ne/noisy.scp"), strict=True))
    for clean, noisy in pairs:
        added, condition = load(noisy) - load(clean), conditions[noisy.stem]
        assert added.any() == (condition != "clean")
        if condition.startswith("buzz"):
            assert np.abs(np.fft.rfft(added)).argmax() / len(added) * 8000 == pytest.approx(1000)


def test_every_condition_with_a_file_of_taps_and_a_segment(run, inputs):
    Path("taps").write_text("0 0 0.5")
    source = f"part={inputs[0]}[100,899]"
    run(
        "add-noise",
        "--noise",
        "hiss.wav",
        "--snr",
        "10,-5",
        "--channel",
        "taps",
        "--every-condition",
        "-M",
        "o",
        source,
    )
    for condition in ("hiss_10", "hiss_-5"):
        assert rows(f"o/{condition}/conditions") == [["part", condition]]
        assert load(f"o/{condition}/clean/part.wav") == pytest.approx(load(inputs[0])[100:900] / 2, abs=0.5)


def test_loud_mixtures_are_scaled_and_reported_not_clipped(run, inputs):
    save("loud.wav", tone(seconds=5, amplitude=32000))
    outcome = run("add-noise", "--noise", "hiss.wav", "--snr", 0, "-M", "out", "loud.wav")
    clean, noisy = load("out/clean/loud.wav"), load("out/noisy/loud.wav")
    assert "would have clipped" in outcome.err
    # The noise, a second long, comes round five times.
    assert 1 <= np.count_nonzero(np.abs(noisy) > 32700) <= 6
    assert decibels(np.var(clean) / np.var(noisy - clean)) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("silent.wav", 1, "silent.wav: in hiss_5: the audio is silent"),
        ("missing.wav", 1, "missing.wav: no such file"),
        ("hum.flac hum=hiss.wav", 1, "same base name"),
        ("hum.flac[0,1600]", 1, "runs past its 1600"),
        ("out/clean/old.wav", 1, "would be overwritten"),
        ("--noise silent.wav hum.flac", 1, "silent.wav: this noise is silent"),
        ("--noise hiss=hum.flac hum.flac", 1, "two noises are called hiss"),
        ("--noise a/b=hum.flac hum.flac", 1, "cannot name a condition"),
        ("--channel telefone hum.flac", 1, "did you mean telephone"),
        ("--channel commas hum.flac", 1, "commas:2: expected a filter tap"),
        ("--snr nan hum.flac", 2, "finite"),
    ],
)
def test_bad_input(run, inputs, arguments, status, message):
    save("silent.wav", np.zeros(800))
    save("out/clean/old.wav", tone())
    Path("commas").write_text("1\n0,5\n")
    outcome = run("add-noise", "--noise", "hiss.wav", "--snr", 5, "-M", "out", *arguments.split(), status=status)
    assert message in outcome.err
    assert not Path("out/noisy.scp").exists()
