"""A text file as blocks of whole UTF-8 lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from dpdq.errors import InputError
from dpdq.io import limits
from dpdq.io.formats.source import Source

BLOCK_BYTES = 4_000_000
GZIP_MARK = b"\x1f\x8b"

_READ_AHEAD = 200_000  # bytes that gzip may have read and not yet unpacked
_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 gb18030 cp949 cp950 "
    "euc_jp koi8_r mac_roman"
)
# What other code pages look like when read as Western: runs of accents, or signs inside a word.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[a-z][¡-¬¯³¶¸-¿×÷ƒ†‡ˆ‰˜Ÿ][a-z]|\ufffd")
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[\x80-\ud7ff\ue000-\U0010ffff]")


@dataclass(frozen=True)
class Block:
    """Whole lines, each ending in a newline."""

    data: bytes
    first_line: int
    done: float


def text_blocks(source: Source) -> Iterator[Block]:
    recoder, line = _Recoder(source), 1
    for data, done in _whole_lines(source, _narrowed(source, _unpacked(source))):
        if line == 1:
            _check_is_text(source, data)
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        data = recoder.to_utf8(data.replace(b"\0", b""), line)
        yield Block(data.removeprefix(codecs.BOM_UTF8), line, done)
        line += data.count(b"\n")


def check_packing(source: Source) -> None:
    """Refuse a file that unpacks without end before any of it is parsed and held."""
    size, unpacked = source.path.stat().st_size, 0
    for data, done in _unpacked(source):
        unpacked += len(data)
        if unpacked < 100 * (done * size - _READ_AHEAD):
            return  # An ordinary start. The rest is checked as it is read.


def _unpacked(source: Source) -> Iterator[tuple[bytes, float]]:
    size, unpacked = max(source.path.stat().st_size, 1), 0
    with source.path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == GZIP_MARK else file
        try:
            while data := stream.read(BLOCK_BYTES):
                unpacked += len(data)
                limits.check_expansion(source.path, file.tell(), unpacked)
                yield data, file.tell() / size
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError(
                f"{source.path} is cut short or damaged near byte {file.tell():,} of its gzip "
                "data. Copy or save it again."
            ) from None


def _narrowed(
    source: Source, chunks: Iterator[tuple[bytes, float]]
) -> Iterator[tuple[bytes, float]]:
    """UTF-16 and UTF-32 as UTF-8, since their bytes cannot be cut at a newline."""
    data, done = next(chunks, (b"", 1.0))
    encoding = _wide_encoding(data, source.options.encoding)
    if encoding is None:
        yield data, done
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(data).encode(), done
        yield from ((decoder.decode(data).encode(), done) for data, done in chunks)
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise InputError(f"{source.path} is cut short, or is not {encoding} text.") from None


def _wide_encoding(start: bytes, given: str | None) -> str | None:
    for mark, encoding in _ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2], start[1:2000:2]
    if given and codecs.lookup(given).name.endswith(("-le", "-be")) and 0 in even + odd:
        return given
    if odd.count(0) > len(odd) / 3 > 10 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 3 > 10 * odd.count(0) else None


def _whole_lines(
    source: Source, chunks: Iterator[tuple[bytes, float]]
) -> Iterator[tuple[bytes, float]]:
    rest = b""
    for chunk, done in chunks:
        data = rest + chunk
        # A carriage return at the very end may be the first half of a Windows line end.
        end = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, len(data.rstrip(b"\r"))) + 1)
        rest = data[end:]
        if len(rest) > limits.LONGEST_LINE:
            raise limits.too_large(f"A line of {source.path}", "bytes", limits.LONGEST_LINE)
        if end:
            yield data[:end], done
    if rest := rest.rstrip(b"\x1a"):  # DOS marks the end of a file.
        yield rest + b"\n", 1.0


def _check_is_text(source: Source, data: bytes) -> None:
    start = data[:4096]
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    if start.count(0) > len(start) / 2 or (
        controls > max(2, len(start) / 50) and not source.options.separator
    ):
        raise InputError(
            f"{source.path} is not a table that dpdq reads. Save it as CSV, TSV, Parquet, "
            "JSON Lines, xlsx or npy."
        )


class _Recoder:
    """Leaves UTF-8 alone, and settles on a code page at the first bytes that are not UTF-8."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.code_page: str | None = None
        self.seen_utf8 = False

    def to_utf8(self, data: bytes, line: int) -> bytes:
        if data.isascii():
            return data
        if self.code_page is None:
            text = data.decode("utf-8", "surrogateescape")
            stray = _UNDECODED.search(text)
            if stray is None:
                self.seen_utf8 = True
                return data
            if self.seen_utf8 or _mostly_utf8(text):
                return self._mended(text, line + text.count("\n", 0, stray.start()))
            self.code_page = self.source.options.encoding or self._guess(data)
        try:
            return data.decode(self.code_page).encode()
        except UnicodeError as error:
            line += data.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(
                f"{self.source.path}, line {line:,}: the text is not {self.code_page}. "
                "Name its encoding with --encoding."
            ) from None

    def _mended(self, text: str, line: int) -> bytes:
        page = self.source.options.encoding or "cp1252"
        self.source.note(f"line {line:,} has bytes that are not UTF-8. They are read as {page}.")
        return re.sub(
            f"{_UNDECODED.pattern}+",
            lambda run: run[0].encode("utf-8", "surrogateescape").decode(page, "replace"),
            text,
        ).encode()

    def _guess(self, data: bytes) -> str:
        from charset_normalizer import from_bytes

        words = (word for word in re.split(rb"[,;\t\n]", data) if not word.isascii())
        telling = b" ".join(list(dict.fromkeys(words))[:2000])
        page = "cp1252"
        if _NOT_WESTERN.search(telling.decode(page, "replace")):
            best = from_bytes(telling, cp_isolation=_CODE_PAGES.split()).best()
            page = best.encoding if best else "latin-1"
        self.source.note(f"it is not UTF-8, and is read as {page}. If not, give --encoding.")
        return page


def _mostly_utf8(text: str) -> bool:
    # East Asian code pages make valid UTF-8 by chance, but far less often than they fail to.
    return len(_DECODED.findall(text)) >= len(_UNDECODED.findall(text))
