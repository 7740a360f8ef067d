"""Read a user's file into a table.

A file is recognised (`formats`), cut into named columns by the reader of its format, and then
every column is given its type by the same code (`columns`), whichever format it came from.
"""

from pymisaem.tables.readers.reading import read_table

__all__ = ["read_table"]
