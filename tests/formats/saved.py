"""Writing small files for the table tests."""

import warnings

import openpyxl

import frames


def saved(folder, content, name="table.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def read_quietly(folder, content, **options):
    """The points of a table that must read without a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return frames.read(saved(folder, content), **options)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"
