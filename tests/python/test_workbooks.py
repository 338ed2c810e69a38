"""Tables in xlsx and ods files give what they give as CSV."""

import csv
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pytest

from conftest import Meltwatch
from recordings import Camera, Layer

Sheets = dict[str, list[list[Any]]]

RUNS: list[list[Any]] = [["Power (W)", "Width"], [100, 50.5], [150, 61], [200, None], [250, 80.25], [300, 90]]
OFFICE = "urn:oasis:names:tc:opendocument:xmlns"


def save_xlsx(file: Path, sheets: Sheets) -> None:
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)


def save_ods(file: Path, sheets: Sheets, repeats: int = 1) -> None:
    def cell(value: Any) -> str:
        if value is None:
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    def table(name: str, rows: list[list[Any]]) -> str:
        start = f'<table:table-row table:number-rows-repeated="{repeats}">'
        body = "".join(f"{start}{''.join(map(cell, row))}</table:table-row>" for row in rows)
        # LibreOffice ends a formatted sheet so.
        rest = '<table:table-cell table:number-columns-repeated="1024"/>'
        rest = f'<table:table-row table:number-rows-repeated="1000000">{rest}</table:table-row>'
        return f'<table:table table:name="{name}">{body}{rest}</table:table>'

    spaces = " ".join(f'xmlns:{name}="{OFFICE}:{name}:1.0"' for name in ("office", "table", "text"))
    tables = "".join(table(*sheet) for sheet in sheets.items())
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f'<manifest:manifest xmlns:manifest="{OFFICE}:manifest:1.0"/>')
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")


SAVERS: dict[str, Callable[[Path, Sheets], None]] = {"xlsx": save_xlsx, "ods": save_ods}


def window(table: Path) -> list[str | Path]:
    out = table.with_suffix(".html")
    return ["advise", "window", table, "--factors", "power", "--responses", "width", "--json", "--out", out]


@pytest.mark.parametrize("kind", SAVERS)
def test_advice_reads_the_sheet_that_has_its_columns(meltwatch: Meltwatch, kind: str, tmp_path: Path) -> None:
    def advice(table: Path) -> Any:
        return json.loads(meltwatch.succeeds(*window(table)).stdout)

    with (tmp_path / "runs.csv").open("w", newline="") as file:
        csv.writer(file).writerows(RUNS)
    book = tmp_path / f"runs.{kind}"
    placed = [[None, "Tracks of May"], [], *([None, *row] for row in RUNS)]
    SAVERS[kind](book, {"Notes": [["spot", 80]], "Runs": placed, "Older": RUNS[:-1]})
    found = advice(book)
    assert found["responses"] == advice(tmp_path / "runs.csv")["responses"]
    assert '"Older" has such columns too' in found["warnings"][0]


@pytest.mark.parametrize("kind", SAVERS)
def test_commands_may_be_one_sheet(meltwatch: Meltwatch, kind: str, tmp_path: Path) -> None:
    layer = Layer.film(1, Camera(48, 40, pool_px=3), tracks=4)
    np.save(tmp_path / "L0001.npy", layer.frames)
    rows = [["x", "y", "power"], *layer.path.tolist()]
    SAVERS[kind](tmp_path / f"XYPT_L0001.{kind}", {"Notes": [["Job"]], "Layer": rows})
    assert "commands matched exactly" in meltwatch.succeeds("inspect", tmp_path, "--strict").stdout
    SAVERS[kind](tmp_path / f"XYPT_L0001.{kind}", {"One": rows, "Two": rows})
    assert '"One" and "Two" both have numbers' in meltwatch.fails("inspect", tmp_path, "--strict")


def test_a_workbook_that_is_cut_off_or_unfolds_without_end_is_refused(meltwatch: Meltwatch, tmp_path: Path) -> None:
    book = tmp_path / "runs.ods"
    save_ods(book, {"Runs": [[1] * 90]}, repeats=1_000_000)
    assert "too large" in meltwatch.fails(*window(book))
    book.write_bytes(book.read_bytes()[:500])
    assert "workbook" in meltwatch.fails(*window(book))
