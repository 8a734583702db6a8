"""Downloads, from a server of the test's own on the loopback interface."""

import functools
import hashlib
import http.server
import io
import tarfile
import threading

import numpy as np
import pytest

from hkutools import HkuError
from hkutools.corpora import fetch_archive

SPEECH = np.random.default_rng(0).bytes(50_000)  # like FLAC it does not compress, so a flipped byte still inflates


def archive(name="top/a.flac"):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as tar:
        member = tarfile.TarInfo(name)
        member.size = len(SPEECH)
        tar.addfile(member, io.BytesIO(SPEECH))
    return stream.getvalue()


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """fetch(data) serves these bytes as an archive, and downloads it to tmp_path/corpora/part."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def download(data, **checks):
            (tmp_path / "a.tar.gz").write_bytes(data)
            url = f"http://127.0.0.1:{server.server_port}/a.tar.gz"
            fetch_archive(url, r".*\.flac", tmp_path / "corpora/part", "copy it", **checks)
            return (tmp_path / "corpora/part/a.flac").read_bytes()

        yield download
        server.shutdown()


def test_damage_anywhere_is_refused_and_leaves_nothing(fetch, tmp_path):
    whole = archive()
    places = [*range(30, len(whole) - 500, 7001), len(whole) - 6, len(whole) - 1]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for data in (*flipped, whole[:-4], whole[:20000], b"<html>Not found</html>"):
        with pytest.raises(HkuError, match=r"the archive is damaged.*try again, or copy it"):
            fetch(data)
        assert not list((tmp_path / "corpora").iterdir())
    assert fetch(whole, md5=hashlib.md5(whole).hexdigest()) == SPEECH


def test_another_archive_than_the_published_one(fetch, caplog):
    published = hashlib.md5(b"the published archive").hexdigest()
    with pytest.raises(HkuError, match=f"the published archive's is {published}"):
        fetch(archive(), md5=published)
    assert fetch(archive(), md5=published, from_mirror=True) == SPEECH
    assert published in caplog.text


def test_a_member_stays_in_its_folder(fetch, tmp_path):
    with pytest.raises(HkuError, match="outside its folder"):
        fetch(archive("top/../../a.flac"))
    assert not list(tmp_path.rglob("*.flac"))
