"""The binary format of Excel 97. The workbook was written with xlwt, and its figures are made up."""

import math
from pathlib import Path

import pytest

import pde_actuarial as pa

WORKBOOK = Path(__file__).with_name("excel_97.xls")


def test_a_table_under_merged_headings():
    assert pa.LifeTable.read(WORKBOOK, sheet="table", sex="male") == pa.LifeTable([0.01, 0.0125, 0.02], 60)
    assert pa.LifeTable.read(WORKBOOK, sheet=0, sex="female") == pa.LifeTable([0.005, 0.008, 0.0125], 60)


def test_a_book_keeps_its_numbers_and_dates():
    book = pa.value_book(WORKBOOK, 0.01, pa.Market(0.03), sheet="book")
    assert book.reserve.tolist() == pytest.approx([1234.5 * math.exp(-0.4), 20000 * math.exp(-0.8)], rel=1e-6)
    assert book.id.astype(str).tolist() == ["1001", "1002"]
    assert book.issued.dt.year.tolist() == [2020, 2021]


def test_errors_dates_and_truth_values_do_not_pass_for_numbers():
    with pytest.raises(pa.FileError, match="row 3: qx at age 61 is '#DIV/0!'"):
        pa.LifeTable.read(WORKBOOK, sheet="error")
    with pytest.raises(pa.BookError, match="(?s)term is '1900-03-10.*survival is 'True'.*survival is '#DIV/0!'"):
        pa.value_book(WORKBOOK, 0.01, pa.Market(0.03), sheet="bad book")


def test_a_workbook_that_was_cut_short(tmp_path):
    (path := tmp_path / "short.xls").write_bytes(WORKBOOK.read_bytes()[:1500])
    with pytest.raises(pa.FileError, match="damaged"):
        pa.LifeTable.read(path)
