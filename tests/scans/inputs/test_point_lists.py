"""Lists of points, as people save them."""

import csv
import io

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw

CLEAN = "site,eps,D2\nSøby,3.5,0.8\n007,0.5,0.35\n"
TABLE = {"site": ["Søby", "007"], "eps": [3.5, 0.5], "D2": [0.8, 0.35]}
SAVED = {
    "clean": CLEAN.encode(),
    "marked": CLEAN.encode("utf-8-sig"),
    "utf16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted commas": 'site,eps,D2\nSøby,"3,5","0,8"\n007,"0,5","0,35"'.encode(),
    "titles": f"sep=,\nRuns of eps, 2026\n,,\n{CLEAN}\n,,\n".encode(),
    "case and spaces": " site , EPS,d2 ,\n\nSøby , 3.5,0.8\xa0,\n007,5E-1,.35,".encode(),
    "labels of the model": CLEAN.replace("eps,D2", "ε,D₂").encode(),
}


@pytest.fixture
def read(tmp_path):
    def reading(content, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jw.read_points(path, "fu", **options).to_dict("list")

    return reading


@pytest.mark.parametrize("form", SAVED)
def test_each_form_gives_the_same_table(read, form):
    assert read(SAVED[form]) == TABLE


def test_a_workbook(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("runs")
    for row in (["Runs"], [], ["site", "EPS ", "D2"], ["Søby", 3.5, "0,8"], [], ["007", 0.5, 0.35]):
        sheet.append(row)
    book.save(saved)
    assert read(saved.getvalue()) == TABLE
    with pytest.raises(jw.InputError, match="not a readable xlsx"):
        read(saved.getvalue()[:500])


def test_a_named_code_page(read):
    assert read("site,eps\nЮж,1".encode("cp1251"), encoding="cp1251")["site"] == ["Юж"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("eps,D2\n1,2\n\n3,n/a", r"row 4, column 2 \('D2'\): 'n/a' is not a number"),
        ("eps,D2\n1,\n", "row 2, column 2 .* empty"),
        ("eps,D2\n1,5,0,8", "row 2, column 4: .* Decimal commas"),
        ("eps;D2\n1.250;0,5", "row 2, column 1 .* thousands"),
        ("epss,D2\n1,2", "column 1 .* Did you mean 'eps'"),
        ("eps,mortality\n1,0.5", "column 2 .* --label"),
        ("eps,EPS\n1,2", "two columns"),
        ("eps,x1\n1,-2", "row 2, column 2 .* negative"),
        ('eps,site\n1,"a\n2,b\n', "row 2: a quotation mark"),
        ("u,v\n1,2", "no column is named"),
        ("eps,D2\n", "no points"),
        ("\n", "empty"),
    ],
)
def test_faults_name_the_cause_row_and_column(read, text, message):
    with pytest.raises(jw.InputError, match=message):
        read(text)


def test_a_row_of_totals_is_pointed_out(read, capsys):
    read(f"{CLEAN}Total,4,1.15")
    assert "the last row of points.csv, 'Total'" in capsys.readouterr().err


def test_summaries_above_the_last_row_are_too(read, capsys):
    read(f"{CLEAN}Mean (n=2),2,0.6\nSD,1,0.2")
    assert "'Mean (n=2)'" in capsys.readouterr().err


@pytest.mark.parametrize("stray", [b"\xe9", b"\x81", b"\xc3", b"\xe2\x82"])
def test_a_stray_byte_spoils_no_other_label(read, stray):
    labels = read("site,eps\nŁódź,1\ncaf".encode() + stray + ",2\nSøby,3".encode())["site"]
    assert labels[::2] == ["Łódź", "Søby"]
    assert labels[1] == "caf" + stray.decode("cp1252", "replace")


def test_numbers_can_be_declared_a_label(read):
    assert read("eps,depth\n1,0.50", labels="Depth") == {"eps": [1], "depth": ["0.50"]}


def test_a_misspelt_column_of_a_dataframe_is_no_label():
    with pytest.raises(jw.InputError, match="eps"):
        jw.scan("fu", pd.DataFrame({"epss": [1.0], "D2": [0.5]}))


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=5), st.sampled_from(".,"))
def test_numbers_keep_every_digit(read, values, mark):
    rows = "".join(f"{value!r};0.5\n" for value in values).replace(".", mark)
    assert read(f"eps;D2\n{rows}")["eps"] == values


@pytest.mark.parametrize("out", [None, "runs.zarr", "runs.nc", "runs.csv"])
def test_labels_pass_through_as_text(tmp_path, out):
    (path := tmp_path / "points.csv").write_text(
        "=name/a,status,final_s,eps\n=1+1,old,x,0.5\n007,,y,1\n"
    )
    for _ in range(1 if out == "runs.csv" else 2):  # the second call resumes
        scan = jw.scan("fu", path, out=out and tmp_path / out)
    assert (scan.name_a.dims, list(scan.name_a.values)) == (("point",), ["=1+1", "007"])
    assert (list(scan.status_.values), list(scan.status.values)) == (["old", ""], [0, 0])
    if out == "runs.csv":
        with (tmp_path / out).open(encoding="utf-8-sig") as file:
            first = next(csv.DictReader(file))
        assert (first["'=name/a"], first["status_"], first["status"]) == ("'=1+1", "old", "ok")
        assert float(first["final_s"]) == scan.final[0, 0]
