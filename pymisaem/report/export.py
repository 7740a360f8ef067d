"""Tables as CSV that is safe to open in a spreadsheet, and as strict JSON."""

import json
import math
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError

_FORMULA_START = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def to_csv(table: pd.DataFrame) -> str:
    """Write a table without its index; missing values are empty."""
    safe = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    header = [_as_text(str(name)) for name in table.columns]
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def _as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    # A lone carriage return would start a new row, and not every writer quotes it.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA_START.match(cell) and not _NUMBER.fullmatch(cell) else text


def to_json(content: Mapping[str, Any]) -> str:
    """Write JSON that any parser accepts: NaN and infinity become null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    return None if pd.isna(value) else str(value)


def write_file(path: str | os.PathLike[str], text: str) -> Path:
    """Write a file whole or not at all."""
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_text(text, encoding="utf-8")
            return target
        real = target.resolve()
        draft = real.with_name(f".{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("w", encoding="utf-8", errors="replace") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
            if real.exists():
                draft.chmod(real.stat().st_mode)
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return target
