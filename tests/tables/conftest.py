import openpyxl
import pytest

from compdsl.tables import Options, read_table


@pytest.fixture
def table(tmp_path):
    """The table in a file of this text or these bytes, read with options as a spec would give them."""

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Options.parse(options.items()), name="data.csv")

    return read


@pytest.fixture
def workbook(tmp_path):
    """The table in a workbook with these rows on each sheet."""

    def read(sheets, merged=(), **options):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for area in merged:
                sheet.merge_cells(area)
        book.save(tmp_path / "data.xlsx")
        return read_table(tmp_path / "data.xlsx", Options.parse(options.items()), name="data.xlsx")

    return read
