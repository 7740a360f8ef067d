"""Recognise a file by its content, since extensions often lie, and hand it to its reader."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pymisaem.errors import InputError, MisaemError, suggest
from pymisaem.tables.readers.arrow import read_arrow
from pymisaem.tables.readers.context import RawTable, Reading
from pymisaem.tables.readers.delimited import read_delimited
from pymisaem.tables.readers.labelled import read_labelled
from pymisaem.tables.readers.r_files import read_r
from pymisaem.tables.readers.workbook import read_workbook

_GRID_OPTIONS = ("skip", "header", "drop_lines", "fill")
_FORMAT_OPTIONS = ("sheet", "object", "sep", "encoding", *_GRID_OPTIONS)
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d(1AY|\x17rE)": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}


@dataclass(frozen=True)
class _Format:
    name: str
    signature: bytes  # a regular expression for the file's first bytes
    read: Callable[[bytes, Reading], RawTable]
    options: tuple[str, ...] = ()


def _labelled(name: str, signature: bytes, reader: str) -> _Format:
    return _Format(name, signature, partial(read_labelled, reader), ("encoding",))


_FORMATS = (
    _Format("a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook,
            ("sheet", *_GRID_OPTIONS)),
    _Format("a Parquet file", rb"PAR1[\x00-\x08\x15]", partial(read_arrow, "parquet")),
    _Format("a Feather file", rb"ARROW1\x00", partial(read_arrow, "feather")),
    _Format("an R file", rb"RD[XAB][23]\r?\n|X\n\x00|A\r?\n[23]\r?\n\d{6}\r?\n", read_r,
            ("object", "encoding")),
    _labelled("an SPSS file", rb"\$FL[23]", "read_sav"),
    _Format("an SPSS portable file", rb"(?s).{40}ASCII SPSS PORT FILE",
            partial(read_labelled, "read_por")),
    _labelled("a Stata file", rb"<stata_dta>|[h-s][\x01\x02]\x01", "read_dta"),
    _labelled("a SAS file", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    _labelled("a SAS transport file", rb"HEADER RECORD\*{7}LIB", "read_xport"),
)  # fmt: skip
_TEXT = _Format("a text file", b"", read_delimited, ("sep", "encoding", *_GRID_OPTIONS))


def read_raw(source: Any, reading: Reading) -> RawTable:
    """Cut a file into named columns."""
    content = _decompressed(_content(source, reading), reading)
    form = next((form for form in _FORMATS if re.match(form.signature, content)), _TEXT)
    defaults = Reading(reading.name)
    for name in _FORMAT_OPTIONS:
        if name not in form.options and getattr(reading, name) != getattr(defaults, name):
            raise reading.error(f"it is {form.name}, so the option {name} does not apply.")
    try:
        return form.read(content, reading)
    except (MisaemError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise reading.error(
            f"it starts like {form.name}, but is damaged, protected or of a kind that cannot be "
            f"read ({error or type(error).__name__}). Save it again, or export it as CSV."
        ) from error


def _content(source: Any, reading: Reading) -> bytes:
    if reading.path is None:
        if not hasattr(source, "read"):
            raise InputError(
                f"read_table takes a path or an open file, not {type(source).__name__}."
            )
        content = source.read()
        return content.encode() if isinstance(content, str) else content
    try:
        return reading.path.read_bytes()
    except FileNotFoundError:
        if "://" in reading.name:
            raise reading.error("only local files are read. Download it first.") from None
        neighbours = [entry.name for entry in reading.path.parent.glob("*.*")]
        hint = suggest(reading.path.name, neighbours) or " Check the path."
        raise reading.error(f"there is no such file.{hint}") from None
    except OSError as error:
        raise reading.error(f"{str(error.strerror).lower()}. Check the path.") from error


def _decompressed(content: bytes, reading: Reading) -> bytes:
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, content):
            try:
                return decompress(content)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise reading.error(
                    f"it is compressed, and damaged or cut short ({error}). Copy or save it again."
                ) from error
    return content
