"""Plain lists of recordings and their words."""

import pytest

from hkutools.formats.lists.audio_table import read_table


@pytest.mark.parametrize("extension", ["wav", "m4a", "WEBM", "opus", "aiff", "mp4"])
def test_a_path_with_spaces_ends_at_its_extension(tmp_path, extension):
    audio = tmp_path / f"New Recording 2.{extension}"
    audio.touch()
    (tmp_path / "list").write_text(f"{audio.name} open the door\n")
    (row,) = read_table(str(tmp_path / "list"))
    assert (row.audio, row.words) == (str(audio), ["open", "the", "door"])
