import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hkutools.errors import HkuError
from hkutools.formats.features import Features, read_features, write_features
from hkutools.model.kind import Kind


def sample(frames=9, size=4):
    values = np.random.default_rng(frames).normal(3, 10, (frames, size)).astype(np.float32)
    values[:, 0] = 7.5
    return Features(values, Kind.parse("USER"), 100000)


@given(st.integers(1, 300), st.integers(1, 70), st.booleans(), st.booleans(), st.sampled_from("<>"))
def test_round_trip(tmp_path, frames, size, compressed, checksum, order):
    features = sample(frames, size)
    write_features(tmp_path / "a", features, compressed, checksum, order)
    back = read_features(tmp_path / "a")
    assert (back.kind, back.period, back.data.dtype) == (features.kind, 100000, np.float32)
    step = np.ptp(features.data, axis=0) / 65534 + 1e-5 if compressed else 0
    assert (abs(back.data - features.data) <= step).all()


def test_the_checksum_is_the_body_modulo_36897(tmp_path):
    write_features(tmp_path / "a", sample(1000, 39), checksum=True)
    data = (tmp_path / "a").read_bytes()
    assert int.from_bytes(data[-2:], "big") == int.from_bytes(data[12:-2], "big") % 36897


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "empty"),
        (lambda data: data[:-9], "truncated"),
        (lambda data: data[:30] + b"\x01" + data[31:], "checksum"),
        (lambda data: struct.pack(">i", 2**31 - 1) + data[4:], "truncated"),
        (lambda data: struct.pack(">iihhf", 1, 100000, 4, 9, np.nan), "value 1 of frame 0 is NaN"),
    ],
)
def test_damage_is_named(tmp_path, damage, cause):
    path = tmp_path / "a.fea"
    write_features(path, sample(), checksum=True)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(HkuError, match=f"a.fea: .*{cause}"):
        read_features(path)


def test_infinity_is_not_written(tmp_path):
    features = sample()
    features.data[2, 1] = np.inf
    with pytest.raises(HkuError, match="value 2 of frame 2 is infinite"):
        write_features(tmp_path / "a", features)
    assert not list(tmp_path.iterdir())
