from pathlib import Path

import pytest

from wlsrun.errors import InputError
from wlsrun.io.tables.reader import open_table
from wlsrun.io.text import decode_text, detect_encoding, detect_file_encoding, read_block, read_text
from wlsrun.simulator.reading.text import read_output_tail

TEXT = "“µ”,À€ í\n1.5,2\n"
WIDE_ENCODINGS = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
READERS = {
    "config": lambda path: read_text(path, 1000),
    "table": lambda path: open_table(path, []),
    "program output": lambda path: read_output_tail(Path(), path.name),
}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", *WIDE_ENCODINGS])
def test_supported_encodings_give_the_same_text(encoding, newline):
    mark = "\ufeff" if encoding in WIDE_ENCODINGS else ""
    assert decode_text((mark + TEXT).replace("\n", newline).encode(encoding)) == TEXT


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
@pytest.mark.parametrize(
    "data", [*(TEXT.encode(encoding) for encoding in WIDE_ENCODINGS), TEXT.encode("utf-16")[:-1]]
)
def test_unmarked_or_truncated_wide_encoding_is_an_error(read, data):
    Path("t.txt").write_bytes(data)
    with pytest.raises(InputError, match=r"t\.txt .* lacks a byte order mark .* Save it as UTF-8"):
        read(Path("t.txt"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("offset", range(4))
def test_block_does_not_end_inside_a_character(encoding, offset):
    Path("t.txt").write_bytes(("\ufeff" + "a" * offset + "😀" * 20 + "a" * 200).encode(encoding))
    with Path("t.txt").open("rb") as file:
        assert detect_encoding(read_block(file, 16)).replace("-", "") == encoding.replace("-", "")


def test_legacy_byte_after_the_first_block_sets_the_file_encoding():
    Path("t.csv").write_bytes(b"1,a\n" * 300_000 + "2,Köln\n".encode("cp1252"))
    assert detect_file_encoding(Path("t.csv")) == "windows-1252"


@pytest.mark.parametrize("data", [b"", b"\xef\xbb\xbf"])
def test_empty_file_logs_no_warning(data, caplog):
    assert decode_text(data) == ""
    assert not caplog.records
