"""Parse an R file with the rdata package, past the parts of a saved model that it does not know."""

import io
import warnings
from typing import Any

from pymisaem.errors import import_extra
from pymisaem.tables.readers.context import Reading

# R's codes for a raw vector, a package's environment, base R's namespace and an unbound value.
_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 248, 250, 252
_NULL, _HAS_ATTRIBUTES = 254, 1 << 9


def parse_r(content: bytes, reading: Reading) -> Any:
    """Return rdata's tree of the file."""
    parser = import_extra("rdata.parser", "files", "Reading R files")
    is_workspace = content.startswith(b"RD")
    try:
        with warnings.catch_warnings(action="ignore"):
            return parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    except (NotImplementedError, RecursionError, KeyError):
        pass
    except ValueError as error:
        if "RObjectType" not in str(error):
            raise
    try:
        with warnings.catch_warnings(action="ignore"):
            return _parse_leniently(content.partition(b"\n")[2] if is_workspace else content)
    except Exception as error:  # this leans on rdata's private classes
        raise reading.error(
            "it holds an R object of a kind that cannot be read here, such as a fitted model or "
            "a function. In R, save the data frame alone with saveRDS(data, file)."
        ) from error


def _parse_leniently(content: bytes) -> Any:
    from rdata.parser._parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Lenient(ParserXDR):
        """Reads as NULL what no table needs."""

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            references = [] if reference_list is None else reference_list
            in_bytecode = {"BCODE", "BCREPREF", "BCREPDEF", "LANG", "LIST", "ATTRLANG", "ATTRLIST"}
            if info_int is None or RObjectType(info_int).name not in in_bytecode:
                flags = self.parse_int()
                if flags & 0xFF in (_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                    return self._skip(flags, references)
                self.file.seek(-4, io.SEEK_CUR)
            return super().parse_R_object(references, bytecode_rep_list, info_int)

        def _skip(self, flags: int, references: list[Any]) -> Any:
            null = RObject(parse_r_object_info(_NULL), None, None)
            if flags & 0xFF == _RAW:
                self.file.seek(self.parse_int(), io.SEEK_CUR)
                if flags & _HAS_ATTRIBUTES:
                    self.parse_R_object(references)
            elif flags & 0xFF == _PACKAGE:
                self.parse_int()
                self._parse_vector_value(references)
                references.append(null)
            return null

    if not content.startswith(b"X\n"):
        raise NotImplementedError("only R's default, binary form is parsed leniently")
    parser = Lenient(
        memoryview(content)[2:], expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
    )
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed
