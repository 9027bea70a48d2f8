import pytest

from scrubd.errors import UsageError
from scrubd.text import printable, read_user_file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_read_the_same_however_saved(tmp_path, encoding):
    (path := tmp_path / "f").write_bytes("a = 1\r\nb = 'é'\r\n".encode(encoding))
    assert read_user_file(path, "file", 1000) == "a = 1\nb = 'é'\n"


def test_a_legacy_code_page_is_named_by_line(tmp_path):
    (path := tmp_path / "f").write_bytes("a\né".encode("cp1252"))
    with pytest.raises(UsageError, match=r"line 2.*UTF-8"):
        read_user_file(path, "file", 1000)


def test_control_characters_cannot_reach_a_terminal():
    assert printable("a\x1b[2J\nb\u202eé") == "a\\x1b[2J\\nb\\u202eé"
