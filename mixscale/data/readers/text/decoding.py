"""A file's bytes as whole lines of text, in whichever encoding they are."""

import codecs
import io
import re
import sys
import unicodedata
from typing import Any

from mixscale.data.limits import MAX_LINE_LENGTH, check_unpacked
from mixscale.data.readers.files import File, open_decompressed
from mixscale.data.source import ReadOptions
from mixscale.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHERS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp874"]
_OTHERS += ["cp932", "euc_jp", "gb18030", "cp950", "cp949"]
_UNDECODED = re.compile("[\udc80-\udcff]")
_PIECE_CHARACTERS = 1 << 22
_MOST_COMPRESSION = 30  # Ordinary JSON shrinks 5 to 20 times.
_EVIDENCE_BYTES = 1 << 16  # The code page is guessed from this much text; a cap on cost.


class Lines:
    """Reads text with any line ending as "\\n". `line` is the number of the next line.

    Text counts as UTF-8 until a byte disproves it, so a code page is noticed however late.
    """

    def __init__(self, stream: Any, name: str, options: ReadOptions) -> None:
        encoding = options.encoding
        buffered: Any = io.BufferedReader(stream)
        self.name = name
        self.line = 1
        self.notices: list[str] = []
        self._encoding = encoding or _unicode_form(buffered.peek(512)[:512])
        self._settled = self._encoding is not None
        self._code_page: str | None = None
        self._fitted_encoding = options.fitted.encoding if options.fitted else None
        try:
            self._text = io.TextIOWrapper(buffered, self._encoding or "utf-8", "surrogateescape")
        except LookupError:
            raise InputError(f"--encoding: there is no text encoding {encoding!r}.") from None
        if self._encoding and not encoding:
            self.notices.append(f"The text was read as {self._encoding.upper()}.")

    def take(self, size: int = 0) -> str:
        """At least `size` characters and on to the end of a line; "" at the end of the file."""
        text, rest = self._text.read(size), self._text.readline(MAX_LINE_LENGTH)
        text += rest
        if len(rest) == MAX_LINE_LENGTH:
            raise InputError(
                f"{self._at(text, len(text) - 1)}: the line is longer than the limit of "
                f"{MAX_LINE_LENGTH:,} characters."
            )
        if (at := text.find("\0")) >= 0:
            raise InputError(
                f"{self._at(text, at)}: this is not text. The file is damaged, of a format "
                "that mixscale does not read, or in need of --encoding."
            )
        if not text.isascii():
            text = self._decoded(text)
        if self.line == 1:
            text = text.lstrip("\ufeff")
        self.line += text.count("\n")
        return text.removesuffix("\x1a")

    def _decoded(self, text: str) -> str:
        if self._code_page is None:
            if (bad := _UNDECODED.search(text)) is None:
                self._settled = True
                return text
            # In a code page, a short word is valid UTF-8 now and then; most lines are not.
            foreign = [line for line in text.split("\n") if not line.isascii()]
            n_bad = sum(_UNDECODED.search(line) is not None for line in foreign)
            if self._settled or 2 * n_bad < len(foreign):
                raise self._undecodable(text, bad.start(), self._encoding or "UTF-8")
        data = text.encode("utf-8", "surrogateescape")
        if self._code_page is None:
            self._code_page = _as_code_page(self._fitted_encoding) or _guess_code_page(data)
            self.notices.append(
                f"The text is not UTF-8, and was read as {self._code_page}. "
                "If names look wrong, give --encoding."
            )
        try:
            return data.decode(self._code_page)
        except UnicodeDecodeError as error:
            raise self._undecodable(data.decode("latin-1"), error.start, self._code_page) from None

    def _undecodable(self, text: str, at: int, encoding: str) -> InputError:
        return InputError(
            f"{self._at(text, at)}: the text is not valid {encoding}. "
            "Name its encoding with --encoding, such as cp1252."
        )

    def _at(self, text: str, at: int) -> str:
        line = self.line + text.count("\n", 0, at)
        return f"{self.name}, line {line}"


def read_text(system: Any, file: File, options: ReadOptions) -> tuple[str, list[str]]:
    """A whole file, and the notices about its encoding."""
    with open_decompressed(system, file) as stream:
        lines = Lines(stream, file.name, options)
        pieces, n_bytes = [], 0
        n_packed = file.size or system.size(file.path) or 0
        while piece := lines.take(_PIECE_CHARACTERS):
            pieces.append(piece)
            n_bytes += sys.getsizeof(piece)
            remedy = "It is read whole; unpack it first, or save it as Parquet."
            check_unpacked(n_bytes, n_packed, _MOST_COMPRESSION, file.name, remedy)
        return "".join(pieces), lines.notices


def _as_code_page(encoding: str | None) -> str | None:
    return encoding if encoding and not codecs.lookup(encoding).name.startswith("utf") else None


def _unicode_form(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_code_page(data: bytes) -> str:
    sample = b"\n".join([line for line in data.split(b"\n") if not line.isascii()][:500])
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Latin scripts have an accent here and there; others have whole words of high bytes.
    if sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)) / 3:
        from charset_normalizer import from_bytes

        if best := from_bytes(sample[: _EVIDENCE_BYTES * 4], cp_isolation=_OTHERS).best():
            return best.encoding
    return min(_WESTERN, key=lambda page: _n_unlikely_characters(sample[:_EVIDENCE_BYTES], page))


def _n_unlikely_characters(data: bytes, encoding: str) -> int:
    """How many characters are undefined, or unlikely where they stand."""
    text = data.decode(encoding, "replace")
    odd = 0
    for found in re.finditer(r"[^\x00-\x7f]", text):
        letter, before = found[0], text[found.start() - 1 : found.start()]
        inside = before.isalpha() and text[found.end() : found.end() + 1].isalpha()
        is_symbol = not letter.isalpha() and unicodedata.category(letter) not in ("Pf", "Pd", "Zs")
        odd += 100 * (letter == "\ufffd")
        odd += (inside and is_symbol) or (before.islower() and letter.isupper())
    return odd
