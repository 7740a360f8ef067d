"""Bytes to text. Statistical detectors garble short files, so the order of trial is fixed."""

import codecs
import re

from pymisaem.tables.readers.context import Reading, option

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ACCENTED_IN_UTF8 = re.compile(rb"\xc3[\xa0-\xbf]|\xe2\x80[\x80-\xbf]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_NOT_A_TABLE = re.compile(r"""\s*(%PDF|\{\\rtf|<(?i:\?xml|!doctype|html|table)|\[?\s*\{\s*")""")


def decode(content: bytes, reading: Reading) -> str:
    """Return a text file's content, with Unix line ends and no byte-order mark."""
    encoding = reading.encoding or _marked_encoding(content)
    text = _as(encoding, content, reading) if encoding else _unmarked(content, reading)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if _CONTROL.search(text, 0, 4096) or "\0" in text or _NOT_A_TABLE.match(text):
        raise _unknown_format(reading)
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if head.count(0) == zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def _as(encoding: str, content: bytes, reading: Reading) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise reading.error(
            f"{encoding!r} is not a known encoding. Usual ones are utf-8, utf-16 and cp1252."
        ) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise reading.error(
            f"line {line} is not valid {encoding}. Name the file's encoding, as in "
            f"{option('encoding', 'cp1250')}, or save it as UTF-8."
        ) from error


def _unmarked(content: bytes, reading: Reading) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if _CONTROL.search(content[:4096].decode("latin-1")):
        raise _unknown_format(reading)
    if _ACCENTED_IN_UTF8.search(content):
        # One word in two encodings would become two levels of a factor.
        raise reading.error(
            f"it looks like UTF-8, but line {line} is not. Save it again in one encoding, "
            f"or name its encoding, as in {option('encoding', 'cp1252')}."
        )
    text = _as("cp1252", content, reading)
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text.split("\n", line)[line - 1])
    reading.note(
        f"The file is not UTF-8, and was read as cp1252, giving {sample and sample[0]!r}. "
        f"If that is garbled, name its encoding, as in {option('encoding', 'cp1250')}."
    )
    return text


def _unknown_format(reading: Reading) -> Exception:
    return reading.error(
        "it is not a table in a known format. Save it as CSV, TSV, xlsx, Parquet, "
        "or as an R, SPSS, Stata or SAS data file."
    )
