"""Train the speech detector, and write its weights."""

import io
import re
import struct
from itertools import batched

import click
import numpy as np

from hkutools.arrays import Floats
from hkutools.features.resampling import Resampler
from hkutools.features.vad.network import WEIGHTS_VERSION
from hkutools.formats.audio.blocks import file_blocks
from hkutools.formats.audio.waveform import AudioSettings
from hkutools.formats.lists.script import gather
from hkutools.runtime.files import read_bytes, write_bytes
from hkutools.training.vad.examples import Mixer
from hkutools.training.vad.optimisation import initial_weights, train
from hkutools.training.vad.sounds import RATE

_VOICE = re.compile(rb"(?i)ahh|ooh|doo|vox|voice|choir|scream|laugh")  # in the name of a SoundFont's sample
_LONGEST_NOTE = 3  # seconds


@click.command(help=__doc__)
@click.option("--speech", required=True, metavar="SCRIPT", help="A list of clean utterances.")
@click.option("--noises", required=True, metavar="SCRIPT", help="A list of long recordings with no speech.")
@click.option("--sounds", required=True, metavar="SCRIPT", help="A list of short sounds, such as drums.")
@click.option("--soundfont", required=True, metavar="FILE", help="An SF2 file, whose instruments play the music.")
@click.option("--updates", default=4000, show_default=True, help="The number of batches to train on.")
@click.argument("output")
def main(speech: str, noises: str, sounds: str, soundfont: str, updates: int, output: str) -> None:
    """Train on the listed audio, and print the loss as it falls."""
    random = np.random.default_rng(0)
    mixer = Mixer(random, _recordings(speech), _recordings(sounds) * 3 + _soundfont(soundfont), _recordings(noises))
    weights = initial_weights(random)
    for losses in batched(train(weights, mixer, random, updates), 500, strict=False):
        click.echo(f"loss {np.mean(losses):.4f}")
    buffer = io.BytesIO()
    stored = {name: values.astype(np.float16) for name, values in weights.items()}
    np.savez(buffer, allow_pickle=False, version=WEIGHTS_VERSION, **stored)
    write_bytes(output, buffer.getvalue())


def _recordings(script: str) -> list[Floats]:
    files = (list(file_blocks(source, AudioSettings())) for source in gather((), script))
    return [_at_rate(np.concatenate([block.samples for block in blocks]), blocks[0].rate) for blocks in files]


def _soundfont(path: str) -> list[Floats]:
    """The start of each sample in an SF2 file, except those of voices."""
    data = read_bytes(path)
    values = np.frombuffer(data, "<i2", offset=data.index(b"sdtasmpl") + 12)
    table = data.rindex(b"shdr") + 8
    headers = struct.iter_unpack("<20sII8xI6x", data[table:][: int.from_bytes(data[table - 4 : table], "little")])
    return [
        _at_rate(values[start : min(end, start + _LONGEST_NOTE * rate)].astype(np.float32), rate)
        for name, start, end, rate in headers
        if end - start > rate / 50 > 0 and not _VOICE.search(name)
    ]


def _at_rate(samples: Floats, rate: float) -> Floats:
    resampler = Resampler(rate, RATE)
    return np.concatenate([resampler.feed(samples), resampler.finish()])


if __name__ == "__main__":
    main()
