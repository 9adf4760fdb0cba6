"""Write station.xls and station.ods, an invented trial as LibreOffice calculates and saves it."""

import datetime
import subprocess
import tempfile
from pathlib import Path

import openpyxl
from openpyxl.comments import Comment

MARCH, APRIL = datetime.date(2024, 3, 1), datetime.date(2024, 4, 1)
SHEETS = {
    "Leia-me": [["Ensaio de milho"], ["Semeado em março e abril"]],
    "Dados": [
        ["Milho 2024"],
        [],
        ["bloco", "linha", "código", "trat", "semeado", "y", "razão", "origem", "altura"],
        [1, 1.1, 7, "Ação", MARCH, 4.5, "=F4/2", "sul", 2],
        [None, 1.1, 12, '=LOWER("B")', MARCH, 5.25, "=F5/0", "sul", 2],
        [2, 1.1, 7, "Ação\n", APRIL, 2, "=F6", "=NA()", 2],
        [None, 1.1, 12, "b", APRIL, 2, "=F6*2", "norte", '=IF(1,"",2)'],
    ],
    "Antigo": [["t", "y"], ["a", 1]],
}

if __name__ == "__main__":
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in SHEETS.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["Antigo"].sheet_state = "hidden"
    sheet = book["Dados"]
    for cells in ("A1:D1", "A4:A5", "A6:A7"):
        sheet.merge_cells(cells)
    for row in range(4, 8):
        sheet[f"B{row}"].number_format = "0.00" if row % 2 else "General"
        sheet[f"C{row}"].number_format = "000"
    sheet["D4"].comment, sheet["F4"].comment = Comment("acamado", ""), Comment("9", "")
    with tempfile.TemporaryDirectory() as folder:
        book.save(source := Path(folder, "station.xlsx"))
        office = ["soffice", f"-env:UserInstallation={Path(folder).as_uri()}", "--headless"]
        for kind in ("xls", "ods"):
            convert = ["--convert-to", kind, "--outdir", Path(__file__).parent, source]
            subprocess.run([*office, *convert], check=True)
