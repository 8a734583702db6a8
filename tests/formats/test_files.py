import bz2
import errno
import gzip
import lzma
import os
import stat

import pytest

from hkutools.errors import HkuError
from hkutools.formats.compression import expanded, gzipped
from hkutools.formats.text import read_lines
from hkutools.runtime.files import write_bytes


def test_gzipped_text_is_read_whatever_its_name(tmp_path):
    (tmp_path / "list").write_bytes(gzip.compress(b"\xef\xbb\xbfa\r\n") + gzipped(b"\nb"))
    assert read_lines(tmp_path / "list") == [(1, "a"), (3, "b")]


def test_the_expanded_size_is_limited():
    assert expanded(gzipped(b"a" * 100), "f", limit=100) == b"a" * 100
    with pytest.raises(HkuError, match="f: it expands to more than 99 bytes"):
        expanded(gzipped(b"a" * 100), "f", limit=99)


def test_no_damage_to_a_gzipped_file_changes_its_text_silently():
    text = b"one w ah n\ntwo t uw\n"
    data = gzipped(text)
    for at in range(2, len(data)):
        with pytest.raises(HkuError, match="cut short"):
            expanded(data[:at], "f")
        try:
            assert expanded(data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :], "f") == text
        except HkuError as error:
            assert "the gzipped data is" in str(error)


@pytest.mark.parametrize(("packer", "name"), [(bz2, "bzip2"), (lzma, "xz")])
def test_other_packers_are_named(packer, name):
    with pytest.raises(HkuError, match=f"packed with {name}"):
        expanded(packer.compress(b"a\n"), "f")


def test_a_durable_file_is_on_the_disk_before_it_takes_its_name(tmp_path, monkeypatch):
    target, steps = tmp_path / "new" / "models", []

    def fsync(handle):
        found = os.fstat(handle)
        steps.append((found.st_ino if stat.S_ISDIR(found.st_mode) else f"{found.st_size} bytes", target.exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    write_bytes(tmp_path / "features", b"abc")
    write_bytes(target, b"abc", durable=True)
    assert steps == [(tmp_path.stat().st_ino, False), ("3 bytes", False), (target.parent.stat().st_ino, True)]


def test_a_failed_sync_keeps_the_old_file_unless_the_disk_has_no_sync(tmp_path, monkeypatch):
    def fsync(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    code = errno.EINVAL
    write_bytes(tmp_path / "models", b"old", durable=True)
    code = errno.EIO
    with pytest.raises(HkuError, match="cannot write it"):
        write_bytes(tmp_path / "models", b"new", durable=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def refusing(code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    return refuse


OBSTACLES = {
    "none": lambda patch: None,
    "not Linux": lambda patch: patch.delattr(os, "O_TMPFILE", raising=False),
    "no nameless files": lambda patch: patch.setattr(os, "open", refusing(errno.EOPNOTSUPP)),
    "no /proc": lambda patch: patch.setattr(os, "link", refusing(errno.ENOENT)),
    "a short write": lambda patch: patch.setattr(os, "write", lambda handle, data: os.pwrite(handle, data[:1], 0)),
}


@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_a_new_file_is_the_same_whichever_way_it_is_written(tmp_path, monkeypatch, obstacle):
    (tmp_path / "plain").write_bytes(b"abc")
    with monkeypatch.context() as patch:
        OBSTACLES[obstacle](patch)
        write_bytes(tmp_path / "ours", b"abc")
    found = {path.name: (path.read_bytes(), path.stat().st_mode, path.stat().st_nlink) for path in tmp_path.iterdir()}
    assert found == {"ours": found["plain"], "plain": found["plain"]}


def test_a_link_to_a_file_that_does_not_exist_yet_is_followed(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write_bytes(tmp_path / "link", b"abc")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_bytes() == b"abc"
