"""Workbooks, Parquet, .npy and .h5ad."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_matrix

from semcvx._base.errors import InputError
from semcvx.io import read_data

pytestmark = pytest.mark.filterwarnings("error::semcvx.DataWarning")


def test_workbook_finds_the_table_among_sheets_and_margins(clean, tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "Y.xlsx") as book:
        pd.DataFrame({"Notes": ["made on Monday"]}).to_excel(book, sheet_name="notes", index=False)
        clean.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
    pd.testing.assert_frame_equal(read_data(path).Y, clean)


def test_workbook_with_two_tables_asks_which(clean, tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "Y.xlsx") as book:
        clean.to_excel(book, sheet_name="Y", index=False)
        (2 * clean).to_excel(book, sheet_name="X", index=False)
    with pytest.raises(InputError, match=r"'Y', 'X'.*--sheet"):
        read_data(path)
    with pytest.raises(InputError, match="no sheet 'Z'"):
        read_data(path, sheet="Z")
    Y, X, _ = read_data(path, path, sheet=["Y", "X"])
    pd.testing.assert_frame_equal(X, 2 * Y)


def test_workbook_names_the_row_of_a_missing_value(clean, tmp_path):
    pytest.importorskip("openpyxl")
    clean.loc[3, "mek"] = np.nan
    clean.to_excel(path := tmp_path / "Y.xlsx", index=False)
    with pytest.raises(InputError, match=r"'mek'.*row 5"):
        read_data(path)


def test_old_excel():
    pytest.importorskip("xlrd")
    Y = read_data(Path(__file__).with_name("small.xls")).Y
    assert Y.to_dict("list") == {"raf": [1.5, 3, -2], "mek": [2, 0.25, 7]}
    assert list(Y.index) == ["s1", "s2", "s3"]


def test_parquet_keeps_its_index_and_its_holes(clean, tmp_path):
    pytest.importorskip("pyarrow")
    clean.index = [f"s{k}" for k in clean.index]
    clean.to_parquet(path := tmp_path / "Y.parquet")
    pd.testing.assert_frame_equal(read_data(path).Y, clean)
    clean.assign(count=pd.array([1, None] * 6, dtype="Int64")).to_parquet(path)
    with pytest.raises(InputError, match=r"'count' has 6 missing values \(first on row 2"):
        read_data(path)


def test_npy(clean, tmp_path):
    np.save(path := tmp_path / "Y.npy", clean.to_numpy().astype(">f8"))
    pd.testing.assert_frame_equal(read_data(path).Y, clean.set_axis(list("0123"), axis=1))
    np.save(path, clean[["raf", "mek"]].to_records(index=False))
    pd.testing.assert_frame_equal(read_data(path).Y, clean[["raf", "mek"]])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[{}, {}]], dtype=object), "no whole array of numbers"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros((0, 2)), "empty"),
        (np.full((3, 2), 1j), "complex"),
    ],
)
def test_npy_that_is_no_real_matrix(array, message, tmp_path):
    np.save(path := tmp_path / "Y.npy", array)
    with pytest.raises(InputError, match=message):
        read_data(path)


def test_h5ad_with_sparse_layer_and_conditions(clean, tmp_path):
    anndata = pytest.importorskip("anndata")
    clean.index = [f"cell{k}" for k in clean.index]
    cells = anndata.AnnData(clean, layers={"twice": csr_matrix(2 * clean.to_numpy())})
    cells.obs["tissue"] = pd.Categorical(["liver", "lung"] * 6)
    cells.write_h5ad(path := tmp_path / "Y.h5ad")
    pd.testing.assert_frame_equal(read_data(path).Y, clean)
    Y, _, conditions = read_data(path, sheet="twice", conditions="tissue")
    pd.testing.assert_frame_equal(Y, 2 * clean)
    assert list(conditions) == ["liver", "lung"] * 6


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15", b"\x93NUMPY"])
def test_damaged_files(start, write):
    with pytest.raises(InputError, match=r"Y\.csv"):
        read_data(write(start + bytes(range(200))))


def test_missing_extra_says_what_to_install(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"semcvx\[excel\]"):
        read_data(write(b"PK\x03\x04"))
