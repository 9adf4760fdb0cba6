"""Time and peak memory to refuse workbooks past the limits. Each is read in a fresh process."""

import io
import struct
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import openpyxl
from xlwt.CompoundDoc import XlsDoc

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
STRINGS = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
# VmHWM, since ru_maxrss would include the memory of the process that wrote the file.
READ = """
import re, sys, time, specres
start = time.process_time()
try:
    specres.read_trial(sys.argv[1])
except specres.SpecresError as error:
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
    print(f"{time.process_time() - start:4.1f} s {peak:4.0f} MB  {str(error)[:60]}")
"""


def xlsx(path, rows, strings=0):
    """No sheet records its size."""
    openpyxl.Workbook().save(empty := io.BytesIO())
    with zipfile.ZipFile(empty) as source:
        parts = {name: source.read(name).decode() for name in source.namelist()}
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(
        "</Types>", f'<Override PartName="/xl/sharedStrings.xml" ContentType="{STRINGS}"/></Types>'
    )
    texts = "".join(f"<si><t>s{i}</t></si>" for i in range(strings))
    parts["xl/sharedStrings.xml"] = f'<sst xmlns="{MAIN}">{texts}</sst>'
    sheet = f'<worksheet xmlns="{MAIN}"><sheetData>{"".join(rows)}</sheetData></worksheet>'
    save(path, parts | {"xl/worksheets/sheet1.xml": sheet})


def xlsx_rows(count, columns="ABCDEFGHIJ", kind="", first=1):
    for i in range(first, first + count):
        cells = (
            f'<c r="{letter}{i}"{kind}><v>{(i - 1) * len(columns) + j}</v></c>'
            for j, letter in enumerate(columns)
        )
        yield f'<row r="{i}">{"".join(cells)}</row>'


def ods(path, rows, repeats):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    row = f'<table:table-row table:number-rows-repeated="{repeats}">{cell * 10}</table:table-row>'
    save(path, {"content.xml": f"<table:table>{row * rows}</table:table>"})


def xls(path, cells):
    number = struct.pack("<HHHHHd", 0x203, 14, 0, 0, 0, 0.1)
    XlsDoc().save(str(path), number * cells)


def save(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


CASES = {
    "xlsx, 2.1 million cells": lambda path: xlsx(path, xlsx_rows(210_000)),
    "xlsx, 5 million cells": lambda path: xlsx(path, xlsx_rows(500_000)),
    "xlsx, 2.5 million shared texts": lambda path: xlsx(
        path, xlsx_rows(250_000, kind=' t="s"'), 2_500_000
    ),
    "xlsx, 6 million texts, few used": lambda path: xlsx(
        path, xlsx_rows(9, kind=' t="s"'), 6_000_000
    ),
    "xlsx, 1.9 million cells and a far one": lambda path: xlsx(
        path, [*xlsx_rows(190_000), *xlsx_rows(1, ["XFD"], first=190_001)]
    ),
    "xls, 5 million cells": lambda path: xls(path, 5_000_000),
    "ods, 2.5 million cells": lambda path: ods(path, 250_000, 1),
    "ods, 10 million cells by repeats": lambda path: ods(path, 1, 1_000_000),
    "ods, 2.5 million, each row twice": lambda path: ods(path, 125_000, 2),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, write in CASES.items():
            write(path := Path(folder, "workbook"))
            print(f"{name:38}", end="", flush=True)
            subprocess.run([sys.executable, "-c", READ, path], check=True)
