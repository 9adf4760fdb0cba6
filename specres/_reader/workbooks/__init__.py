"""From the bytes of an xlsx, xls or ods workbook to the cells of one sheet."""

from .opening import is_workbook, read_workbook

__all__ = ["is_workbook", "read_workbook"]
