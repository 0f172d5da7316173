"""A file that a program wrote, as a terminal would show it."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from wlsrun.io import detect_encoding, normalize_numerals, read_block, require_decoded
from wlsrun.simulator.reading.records import SourceLine

_CHUNK_CHARACTERS = 2**24  # outputs are read from the last two chunks of a file
_ANSI_ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][A-Z0-9])")
_SEPARATOR_CHARACTERS = " \t\f-=+|,;`"  # a line of these alone is decoration


@dataclass(frozen=True)
class OutputText:
    """Text without colour codes. A carriage return ends a line, so a progress line's last state counts."""

    file: str
    content: str
    line_offset: int = 0  # the number of lines in the file before `content`

    @cached_property
    def lines(self) -> list[SourceLine]:
        """The lines that are neither blank nor separators."""
        numbered = enumerate(self.content.split("\n"), self.line_offset + 1)
        return [
            SourceLine(self.file, i, line.strip("\f"))
            for i, line in numbered
            if line.strip(_SEPARATOR_CHARACTERS)
        ]

    def get_line_at(self, offset: int) -> SourceLine:
        """Return the line that contains the character at `offset` in `content`."""
        start = self.content.rfind("\n", 0, offset) + 1
        line_number = self.line_offset + 1 + self.content.count("\n", 0, start)
        return SourceLine(self.file, line_number, self.content[start:].partition("\n")[0])

    @cached_property
    def unterminated_line(self) -> SourceLine | None:
        """The last line, if no line break ends it."""
        last = self.get_line_at(len(self.content))
        return last if last.text.strip() else None


def iter_output_chunks(directory: Path, file: str) -> Iterator[OutputText]:
    """Yield `file` in chunks of whole lines, since a log may not fit in memory."""
    with (directory / file).open("rb") as stream:
        encoding = detect_encoding(read_block(stream))
    line_offset = 0
    with (directory / file).open(encoding=encoding, errors="replace") as stream:
        while chunk := stream.read(_CHUNK_CHARACTERS) + stream.readline(_CHUNK_CHARACTERS):
            require_decoded(chunk, directory / file)
            yield OutputText(
                file, normalize_numerals(_ANSI_ESCAPE.sub("", chunk.lstrip("\ufeff"))), line_offset
            )
            line_offset += chunk.count("\n")


def read_output_tail(directory: Path, file: str) -> OutputText:
    """Return the last two chunks of `file` as one text."""
    chunks = deque(iter_output_chunks(directory, file), maxlen=2)
    return OutputText(
        file, "".join(chunk.content for chunk in chunks), chunks[0].line_offset if chunks else 0
    )
