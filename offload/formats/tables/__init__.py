"""Tables as people save them: delimited or aligned text, workbooks and Parquet."""

from offload.formats.tables.columns import flag_column, numeric_column, text_column
from offload.formats.tables.files import read_table, write_table
from offload.formats.tables.table import Table

__all__ = ["Table", "flag_column", "numeric_column", "read_table", "text_column", "write_table"]
