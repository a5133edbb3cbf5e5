"""Delimited text as people save it: the same numbers, or a message that names the way out."""

import bz2
import csv
import gzip
import io
import lzma
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semcvx._base.errors import DataWarning, InputError
from semcvx.io import read_data, read_edges

silent = pytest.mark.filterwarnings("error::semcvx.DataWarning")
quiet = pytest.mark.filterwarnings("ignore::semcvx.DataWarning")


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def with_ids(frame, name="sample"):
    return frame.set_axis(pd.Index([f"m {k}" for k in range(len(frame))], name=name))


def savetxt(frame):
    np.savetxt(buffer := io.StringIO(), frame, header=" ".join(frame))
    return buffer.getvalue()


def insert(content, at, line):
    lines = content.splitlines(keepends=True)
    return "".join([*lines[:at], line + "\n", *lines[at:]])


SILENT = {
    "plain": text,
    "tabs": lambda f: text(f, sep="\t"),
    "bars": lambda f: text(f, sep="|"),
    "spaces": lambda f: text(f, sep=" "),
    "aligned": lambda f: f.to_string(index=False),
    "aligned with row numbers": lambda f: f.to_string(),
    "semicolons": lambda f: text(f, sep=";"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "spaces and decimal commas": lambda f: text(f, sep=" ", decimal=","),
    "sep line": lambda f: "sep=;\n" + text(f, sep=";"),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "stray spaces": lambda f: text(f).replace(",", " ,\xa0"),
    "long minus": lambda f: text(f).replace("-", "−"),
    "crlf": lambda f: text(f, lineterminator="\r\n"),
    "cr": lambda f: text(f, lineterminator="\r"),
    "trailing separators": lambda f: text(f).replace("\n", ",\n"),
    "trailing separators in the body": lambda f: re.sub(r"(\.\d+)\n", r"\1,\n", text(f)),
    "empty rows": lambda f: "\n" + insert(text(f), 3, ",,,\n  ") + "\n,,,\n",
    "comments": lambda f: '# a 5" dish, twice\n' + insert(text(f), 4, "# later, too"),
    "code fence": lambda f: f"```csv\n{text(f)}```\n",
    "savetxt": savetxt,
    "bom": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: text(f).encode("utf-16-be"),
    "utf-32": lambda f: text(f).encode("utf-32"),
    "decomposed": lambda f: text(f).replace("ö", "o\u0308"),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "bzip2": lambda f: bz2.compress(text(f).encode()),
    "xz": lambda f: lzma.compress(text(f).encode()),
    "pandas index": lambda f: text(f, index=True),
    "pandas index, saved twice": lambda f: text(f, index=True, index_label="Unnamed: 0"),
    "R write.table": lambda f: text(f, sep=" ", index=True, index_label=False),
    "R write.table, named": lambda f: text(with_ids(f), sep="\t", index=True, index_label=False),
    "R write.csv with IDs": lambda f: text(with_ids(f).reset_index(), index=True),
    "IDs": lambda f: text(with_ids(f, "mouse"), index=True),
    "IDs last": lambda f: text(f.assign(id=with_ids(f).index)),
    "numeric IDs": lambda f: text(f.set_axis(f.index * 7 + 100), index=True, index_label="Rat_ID"),
    "IDs like numbers": lambda f: text(f.set_axis([f"1_{k}" for k in f.index]).reset_index()),
    "IDs like comments": lambda f: text(f.set_axis([f"#{k}" for k in f.index]).reset_index()),
}
ANNOUNCED = {
    "title": (lambda f: "Run 7, second plate\n\n" + text(f), "skipped line 1"),
    "long title": (lambda f: "The second plate of our run\n" + text(f, sep=" "), "skipped line 1"),
    "padded title": (lambda f: "Run 7,,,\n" + text(f), "skipped line 1"),
    "details": (lambda f: "Date,2020\nSamples,12\n" + text(f), "skipped line 1"),
    "groups": (lambda f: "kinases,,others,\n" + text(f), "skipped line 1"),
    "units": (lambda f: insert(text(f), 1, "nM,nM,cm,-"), "skipped line 2"),
    "dashes for units": (lambda f: insert(text(f), 1, "-,-,-,-"), "skipped line 2"),
    "footer": (lambda f: text(f) + "Source: our lab\n", "skipped line 14"),
    "total": (lambda f: text(with_ids(f), index=True) + "Total,1,2,3,4\n", "skipped line 14"),
    "sample commented out": (lambda f: insert(text(with_ids(f), index=True), 2, "#x,1,2,3,4"), "3"),
    "cp1252": (lambda f: text(f).encode("cp1252"), "read as cp1252.*Größe.*--encoding"),
    "counter": (lambda f: text(f, index=True, index_label="mouse"), "'mouse'.*--id none"),
}


@pytest.mark.parametrize("form", SILENT)
@silent
def test_same_table_without_a_word(form, clean, write):
    Y = read_data(write(SILENT[form](clean))).Y
    pd.testing.assert_frame_equal(Y.reset_index(drop=True), clean, check_exact=True)


@pytest.mark.parametrize("form", ANNOUNCED)
def test_same_table_and_the_guess_is_told(form, clean, write):
    make, message = ANNOUNCED[form]
    with pytest.warns(DataWarning, match=message):
        Y = read_data(write(make(clean))).Y
    pd.testing.assert_frame_equal(Y.reset_index(drop=True), clean, check_exact=True)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", ["температура", "давление", "влажность"]), ("cp932", ["気温", "湿度", "風の速さ"])],
)
@silent
def test_other_scripts(encoding, names, write):
    path = write((",".join(names) + "\n1.5,2,3\n4,5,6\n").encode(encoding))
    with pytest.warns(DataWarning, match="--encoding"):
        assert list(read_data(path).Y) == names
    assert list(read_data(path, encoding=encoding).Y) == names


@pytest.mark.parametrize(
    ("content", "flag", "options", "first_row"),
    [
        ('a,b\n"1,234",5\n"2,500",7\n', "--decimal", {"decimal": "point"}, [1234, 5]),
        ('a,b\n"1,234",5\n"2,500",7\n', "--decimal", {"decimal": "comma"}, [1.234, 5]),
        ("a;b\n1.234;5\n2.500;7\n", "--decimal", {"decimal": "comma"}, [1234, 5]),
        ("7157,1956\n3,4\n5,6\n", "--header 0", {"header": 0}, [7157, 1956]),
        ("7157,1956\n3,4\n5,6\n", "--header 1", {"header": 1}, [3, 4]),
        ("a,b\nkg,m\n1.5,2\n3,4\n", "--header 1", {"header": 1}, [1.5, 2]),
        ("a,b,c\n1,x,2\n3,y,4\n", "--ignore 'b'", {"ignore": "b"}, [1, 2]),
        ("a,b,c\n1,x,2\n3,y,4\n", "--id 'b'", {"id": "b"}, [1, 2]),
        ("rat,b\n" + "".join(f"{k},.5\n" for k in range(11, 31)), "--id", {"id": "rat"}, [0.5]),
        ("n,b\n" + "".join(f"{k},.5\n" for k in range(11, 31)), "--id", {"id": "none"}, [11, 0.5]),
    ],
)
@quiet
def test_ambiguity_names_the_flag_that_settles_it(content, flag, options, first_row, write):
    with pytest.raises(InputError, match=flag):
        read_data(write(content))
    assert list(read_data(write(content), **options).Y.iloc[0]) == first_row


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of numbers"),
        ("a,b,a\n1,2,3\n4,5,6\n", "duplicate name 'a', in columns 1 and 3"),
        ("a, a\n1,2\n4,5\n", "duplicate name 'a'"),
        ("a,,c\n1,2,3\n4,5,6\n", "column 2 has no name"),
        ("id,a\nx,1\ny,2\nx,3\n", "duplicate sample ID 'x', on line 2 and line 4"),
        ("a,b\n1,2\n\n3,oops\n5,6\n", "column 'b' has text.* line 4: 'oops'"),
        ("a,b\noops,2\n3,4\n5,6\n", "column 'a' has text.* line 2: 'oops'"),
        ("a,b\n1,2\n3,4\n5,<0.01\n", "column 'b' has text.* line 4"),
        ("a,b\n1,2\n3,1_0\n5,6\n", "column 'b' has text.* line 3"),
        ("a,b\n1,2\na,b\n5,6\n", "header is repeated"),
        ("a;b\n1,5;2\n3.5;4\n", "column 'a'.* line 3.*--decimal"),
        ("a,b\n1,2\n3,-inf\n5,6\n", "column 'b' has 1 infinite value .first on line 3"),
        ("a,b\n1,2\n3,1e999\n5,6\n", "infinite"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4 has 2 fields"),
        ("a,b,c\n1,2\n4,5,6\n7,8,9\n1,2,3\n", "line 2 has 2 fields"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has 3 fields"),
        ("a,b\n1.5,2.5,3.5\n4.5,5.5,6.5\n", "line 2 has 3 fields"),
        ('a,b\n1,2\n"3,4\n5,6\n7,8\n', "quotation mark after line 2"),
        ("a\n71,5\n23,25\n40,5\n", "decimal comma"),
        ("größe,α\n1,2\n3,4".encode() + b"\xff", "stray byte on line 3"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 3, "not text"),
        (gzip.compress(b"a,b\n1,2\n" * 50, mtime=0)[:-9], "cut short"),
    ],
)
def test_bad_input_names_cause_and_place(content, message, write):
    with pytest.raises(InputError, match=f"Y.csv.*{message}"):
        read_data(write(content))


def test_paths_that_are_no_files(tmp_path):
    for path in tmp_path, tmp_path / "absent.csv":
        with pytest.raises(InputError, match="cannot be read"):
            read_data(path)


@silent
def test_thousands_where_another_cell_shows_the_mark(write):
    for content in 'a,b\n"1,234",0.5\n"2,000.5",1\n', "a;b\n1.234;0,5\n2\xa0000,5;1\n":
        assert list(read_data(write(content)).Y["a"]) == [1234, 2000.5]


@silent
def test_names_that_look_like_something_else(write):
    names = ["NA", "nan", "007", "a, b", 'say "x"', "=1+1", "1e5", "IL2"]
    frame = pd.DataFrame(np.full((3, 8), 0.5), columns=names)
    assert list(read_data(write(text(frame))).Y) == names


LOOK_ALIKES = ["<b>x</b>", "<x>", "<html>", "<a href=x>y</a>", "<5 mm", "[Ca2+]", "[1]", "[[1]]"]
LOOK_ALIKES += ['["a"]', "{}", "{{x}}", '{"x"}', "BZh", "BZh91AY", "PK", "PAR1", "%PDF"]


@pytest.mark.parametrize("name", LOOK_ALIKES)
@pytest.mark.parametrize("separator", ",;\t|")
@silent
def test_a_first_name_that_looks_like_another_format(name, separator, write):
    Y = read_data(write(f"{name},b\n1.5,2\n3,4\n".replace(",", separator))).Y
    assert Y.to_dict("list") == {name: [1.5, 3], "b": [2, 4]}
    edges = read_edges(write(f"{name},b\nb,{name}\n".replace(",", separator)))
    assert edges.to_numpy().tolist() == [[name, "b"], ["b", name]]


@pytest.mark.parametrize("content", ["<b>x</b>\n1.5\n3\n", "<b>x</b> b\n1.5 2\n3 4\n"])
@silent
def test_a_tagged_name_alone_or_before_a_space(content, write):
    assert list(read_data(write(content)).Y["<b>x</b>"]) == [1.5, 3]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("<!DOCTYPE html>\n<p>404</p>", "HTML"),
        ("<html><a>x</a>, <a>y</a>\n1,2\n3,4", "HTML"),
        ("<table>\n<tr><td>1,5</td></tr>\n</table>\n", "HTML"),
        ("<pre>\na,b\n1,2\n3,4\n</pre>", "HTML"),
        ('<?xml version="1.0"?>\n<rows>\n1,2\n3,4', "HTML or XML"),
        ('\n<rows n="1"/>'.encode("utf-16"), "HTML or XML"),
        ('{"a": [1, 2],\n"b": [3, 4]}', "JSON"),
        ('{"a":1,"b":2}\n{"a":3,"b":4}\n', "JSON"),
        ('[\n {\n  "a": 1,', "JSON"),
        ("[[1,2,3],\n[4,5,6]]", "JSON"),
        ("[\n1,\n2\n]", "JSON"),
        (b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n1 0 obj\n\0", "PDF"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 0.5\n", "a Matrix Market"),
    ],
)
@pytest.mark.parametrize("read", [read_data, read_edges])
def test_other_formats_are_refused_by_name(content, kind, read, write):
    with pytest.raises(InputError, match=f"Y.csv is {kind}.*semcvx reads"):
        read(write(content))


@silent
def test_names_that_begin_like_comments_and_times_as_names(write):
    assert list(read_data(write("% a note\n% CD4,%CD8,B\n1,2,3\n4,5,6\n")).Y) == [
        "% CD4",
        "%CD8",
        "B",
    ]
    Y = read_data(write("gene,0.5,1,2\nraf,1,2,3\n%CD4,4,5,6\nmek,7,8,9\n"), transpose=True).Y
    assert (list(Y.index), list(Y)) == (["0.5", "1", "2"], ["raf", "%CD4", "mek"])


@silent
def test_numeric_headers_and_no_header(clean, write):
    numbered = clean.set_axis(list("0123"), axis=1)
    pd.testing.assert_frame_equal(read_data(write(text(numbered))).Y, numbered)
    with pytest.warns(DataWarning, match="no header"):
        pd.testing.assert_frame_equal(read_data(write(text(clean, header=False))).Y, numbered)
    entrez = clean.set_axis(["7157", "1956", "672", "4609"], axis=1)
    with pytest.warns(DataWarning, match="--header 0"):
        pd.testing.assert_frame_equal(read_data(write(text(entrez))).Y, entrez)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    cells=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=6, max_size=6),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    index=st.booleans(),
)
def test_every_float_comes_back_exactly(tmp_path_factory, cells, separator, decimal, index):
    frame = pd.DataFrame(np.reshape([*cells, 0.5, 0.25], (4, 2)), columns=["a", "b"])
    path = tmp_path_factory.getbasetemp() / "floats.txt"
    frame.to_csv(path, sep=separator, decimal=decimal, index=index)
    np.testing.assert_array_equal(read_data(path).Y, frame)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.sampled_from([*',,,;\t \n\n\n"#-', "a", "b", "1", "2.5", "NA", "id"]), max_size=30)
)
@quiet
def test_any_text_gives_numbers_or_an_input_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("".join(pieces))
    try:
        Y = read_data(path).Y
    except InputError:
        return
    assert Y.size > 0
    assert np.isfinite(Y.to_numpy()).all()
