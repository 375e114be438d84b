"""The tables of a case as text cells, and the faults that are found in them.

Problems read their cases from these, and so need not know whether a file or a data frame was given.
"""

from sosopt.models.formats.tables.cells import CaseTables, Label, Table, as_label, named
from sosopt.models.formats.tables.faults import Faults
from sosopt.models.formats.tables.rows import Row, read_rows, read_setting, rows_if_readable

__all__ = [
    "CaseTables",
    "Faults",
    "Label",
    "Row",
    "Table",
    "as_label",
    "named",
    "read_rows",
    "read_setting",
    "rows_if_readable",
]
