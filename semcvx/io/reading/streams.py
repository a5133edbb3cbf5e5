"""Open a file by what it holds, whatever it is called: compressed or not, in any encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, TypeAlias

from semcvx._base.errors import InputError
from semcvx.io.reading.messages import note

PathLike: TypeAlias = str | os.PathLike[str]

DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh91AY": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1\x15": "parquet",
    b"\x93NUMPY": "npy",
    b"\x89HDF": "h5ad",
}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5", "koi8_r"]
FORMATS = "delimited text, xlsx, xls, Parquet, .npy or .h5ad"


def label(path: PathLike) -> str:
    """Return what messages call this file."""
    return "standard input" if path == "-" else os.fspath(path)


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[BinaryIO, str]]:
    """Yield the decompressed bytes as a seekable stream, and their format. "-" is stdin."""
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            if not stream.seekable():
                stream = io.BytesIO(stream.read())
            for signature, decompress in DECOMPRESSORS.items():
                if _start(stream).startswith(signature):
                    stream = io.BytesIO(decompress(stream.read()))
        except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
            reason = getattr(error, "strerror", None) or f"It is damaged or cut short ({error})"
            raise InputError(f"{label(path)} cannot be read. {reason}.") from None
        start = _start(stream)
        if start.startswith(b"PK") and _is_saved_fit(stream):
            raise InputError(f"{label(path)} is a saved fit, not a table. Open it with sc.io.load.")
        stream.seek(0)
        yield stream, next((k for s, k in SIGNATURES.items() if start.startswith(s)), "text")


def decode(data: bytes, encoding: str | None, source: str) -> str:
    """Return the text. A byte-order mark outranks `encoding`; a guessed code page is announced."""
    stated = next((name for mark, name in MARKS.items() if data.startswith(mark)), encoding)
    try:
        text = data.decode(stated or _unmarked(data))
    except LookupError:
        raise InputError(f"--encoding {encoding} is not known. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        if stated or b"\0" in data:
            advice = "Pass another --encoding" if stated else f"semcvx reads {FORMATS}"
            raise InputError(f"{source} is not text ({error}). {advice}.") from None
        lenient = data.decode(errors="replace")
        if len(re.findall("[^\0-\x7f]", lenient)) > 2 * lenient.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source} is UTF-8 but for a stray byte on line {line}. Retype that line, or "
                "pass --encoding if the file is in a code page."
            ) from None
        text = _legacy(data, source)
    if "\0" in text:
        raise InputError(f"{source} is not a table of text. semcvx reads {FORMATS}.")
    return text


def _start(stream: BinaryIO) -> bytes:
    start = stream.read(8)
    stream.seek(0)
    return start


def _is_saved_fit(stream: BinaryIO) -> bool:
    try:
        return "fit.json" in zipfile.ZipFile(stream).namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False  # The reader of workbooks says what is wrong with it.


def _unmarked(data: bytes) -> str:
    """Tell UTF-16 from UTF-8: digits and separators leave every other byte of it zero."""
    for name, high in ("utf-16-le", data[1:4096:2]), ("utf-16-be", data[:4096:2]):
        if high.count(0) > len(high) / 2:
            return name
    return "utf-8"


def _legacy(data: bytes, source: str) -> str:
    """Guess a code page. Only names depend on it, and they are too short to be sure of one."""
    words = b" ".join(w for w in re.split(rb"[\s,;]+", data[:1_000_000]) if not w.isascii())
    encoding = "cp1252"
    # Accents come singly in Western words; a run of high bytes means another script.
    if re.search(rb"[\x80-\xff]{3}", words):
        from charset_normalizer import from_bytes

        best = from_bytes(words, cp_isolation=CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    try:
        text = data.decode(encoding)
    except UnicodeError:
        raise InputError(
            f"{source} is not UTF-8, and its code page is unclear. "
            "Pass --encoding, such as cp1250, cp932 or mac-roman."
        ) from None
    example = next((word for word in re.split(r"[ \t\r\n,;]+", text) if not word.isascii()), "")
    note(
        f"{source} is not UTF-8. It was read as {encoding}, which gives {example[:40]!r}. "
        "If that is wrong, pass --encoding."
    )
    return text
