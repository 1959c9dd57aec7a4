import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigvar
from bigvar.files.location import Location
from bigvar.tables.codes import read_numbers
from bigvar.tables.from_objects import as_table
from bigvar.tables.id_search import Hints
from bigvar.tables.writer import as_text, write_table
from bigvar.text.cells import Notation, is_number, mostly_numbers
from bigvar.text.delimited import split_lines
from bigvar.text.dialects import Dialect
from bigvar.text.line_index import LineIndex
from tests import samples

IDS = ["007", "NA12878", "1e5", "Zoë", "7", "b2"]
CLEAN = """id,height,site
007,1.5,north
NA12878,NA,south
1e5,-20.25,north
Zoë,3,NA
7,0.125,south
b2,4e-3,north
"""
HEIGHTS = [1.5, np.nan, -20.25, 3, 0.125, 0.004]


def spaced(text):
    return text.replace(",", "   ")


LAYOUTS = {
    "clean": str,
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": spaced,
    "semicolons": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs, decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "spaces, decimal commas": lambda t: spaced(t).replace(".", ","),
    "declared separator": lambda t: "sep=|\n" + t.replace(",", "|"),
    "quoted": lambda t: "".join('"' + line.replace(",", '","') + '"\n' for line in t.splitlines()),
    "empty rows": lambda t: "\n" + t.replace("\n7,", "\n,,\n\n7,") + ",,\n",
    "title": lambda t: "Heights, spring 2024\n\n" + t,
    "padded title": lambda t: "Heights,,\n,,\n" + t,
    "title over spaces": lambda t: "Heights of all the people\n" + spaced(t),
    "R header": lambda t: spaced(t.removeprefix("id,")),
    "unnamed ids": lambda t: t.removeprefix("id"),
    "stray spaces": lambda t: t.replace(",", " , ").replace("\n", " \n"),
    "letter case": lambda t: (
        t.replace("id,height", "ID,Height").replace("3,NA", "3,na").replace("5,south", "5,SOUTH")
    ),
    "trailing separators": lambda t: t.replace("\n", ",,\n"),
    "other missing marks": lambda t: t.replace(",NA,", ",.,").replace(",NA\n", ",\n"),
    "PLINK": lambda t: (
        spaced(t).replace("id", "#IID").replace(" NA ", " -9 ").replace(" NA\n", " -9\n")
    ),
    "no final line end": str.rstrip,
}


def read(path):
    return as_table(path, "y", Hints())


def assert_clean(table):
    assert list(table.samples.ids) == IDS
    np.testing.assert_array_equal(read_numbers(table.column("height"), is_response=True), HEIGHTS)
    assert table.column("site").codes()[0].tolist() == [0, 1, 0, -1, 1, 0]
    assert len(table.columns) == 2


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=12)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_every_variant_reads_as_the_clean_file(tmp_path, layout, encoding, line_end, pack):
    (tmp_path / "y.txt").write_bytes(
        pack(LAYOUTS[layout](CLEAN).replace("\n", line_end).encode(encoding))
    )
    table = read(tmp_path / "y.txt")
    assert_clean(table)
    assert bool(table.warnings) == (encoding == "cp1252")


def test_workbooks_and_parquet(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"id": str})
    frame.to_excel(tmp_path / "y.xlsx", index=False, startrow=2)
    frame.to_parquet(tmp_path / "y.parquet")
    for source in (tmp_path / "y.xlsx", tmp_path / "y.parquet", frame):
        assert_clean(read(source))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("Zoë,3,NA", "Zoë,3"), "line 5, column 3: the row has 2 fields"),
        (CLEAN.replace("1.5", "1,5"), "line 2, column 4: the row has 4 fields"),
        (CLEAN.replace("-20.25", "2O.25"), r"line 4, column 2 \(height\): '2O.25' is not a number"),
        (CLEAN.replace("1.5", "1_5"), "line 2, column 2"),
        (CLEAN.replace("1.5", "inf"), "line 2, column 2.*infinite"),
        (CLEAN.replace("1.5", '"1,5"'), "mixes decimal points and commas"),
        (CLEAN.replace("b2", '"b2'), "line 7: a quote is never closed"),
        (CLEAN.replace("b2", ""), "line 7, column 1.*id is empty"),
        ("id\theight\na\t1,234\nb\t12,500\n", "could mark decimals or thousands"),
        ("height\n1,5\n2,25\n3,5\n", "could be one number with a decimal comma"),
        ("id,height\n", "no rows"),
        ("\n\n", "is empty"),
    ],
)
def test_a_bad_table_is_reported_with_its_place(tmp_path, text, message):
    (tmp_path / "y.csv").write_text(text)
    with pytest.raises(bigvar.InputError, match=rf"y\.csv.*{message}"):
        read(tmp_path / "y.csv").column("height").written_numbers()


X, Y = samples.genotypes(np.random.default_rng(6), n=60, p=40)
NUMBERED = [str(100 + i) for i in range(60)]
ORDER = np.random.default_rng(0).permutation(60)


@pytest.mark.parametrize("ids", [samples.sample_ids(60), NUMBERED])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("FID IID y", "{0} {0} {1}"),
        ("#FID\tIID\ty", "{0}\t{0}\t{1}"),
        ("#IID y", "{0} {1}"),
        ("y,sample", "{1},{0}"),
        ("line,y", "{0},{1}"),
        ("", "{0} {0} {1}"),
        ("", "{0},{1}"),
    ],
)
def test_rows_are_joined_by_id(tmp_path, ids, header, row):
    lines = [header, *(row.format(ids[i], Y[i]) for i in ORDER)]
    (tmp_path / "y.txt").write_text("\n".join(lines))
    result = bigvar.estimate(samples.write_bed(tmp_path / "x.bed", X, ids), tmp_path / "y.txt")
    assert result.sigma2 == pytest.approx(bigvar.estimate(X, Y).sigma2)
    assert "all 60 samples matched by id" in result.notes[0]


def test_the_fam_phenotype(tmp_path, command):
    bed, y = samples.write_bed(tmp_path / "x.bed", X), np.where(np.arange(60) < 5, -9, Y)
    bed.with_suffix(".fam").write_text(
        "".join(f"f{i // 3} s{i} 0 0 1 {v}\n" for i, v in enumerate(y))
    )
    expected = bigvar.estimate(X[5:], Y[5:], groups=np.arange(5, 60) // 3)
    assert (
        f"{expected.sigma2:#.4g}"
        in command("estimate", bed, bed.with_suffix(".fam"), "--groups", "FID")[1]
    )


def test_unmatched_duplicate_and_foreign_ids():
    x, ids = pd.DataFrame(X, samples.sample_ids(60)), samples.sample_ids(63)
    result = bigvar.estimate(x, pd.Series(np.append(Y, [1, 2, 3]), ids)[2:])
    assert result.warnings[0] == (
        "58 samples matched by id; 2 only in the data frame (s0, s1); 3 only in y (s60, s61, s62)"
        " (matching the index of y to the ids of the data frame)"
    )
    for index, message in (
        ([*ids[:59], "s3"], "duplicate sample ids: s3"),
        (NUMBERED, "no sample id in common"),
    ):
        with pytest.raises(bigvar.InputError, match=message):
            bigvar.estimate(x, pd.Series(Y, index))


def test_row_numbers_from_r_and_from_pandas_are_not_joined(tmp_path):
    pd.DataFrame(X).to_csv(tmp_path / "x.csv")
    pd.DataFrame({"y": Y}, range(1, 61)).to_csv(tmp_path / "y.csv")
    with pytest.raises(bigvar.InputError, match="look like row numbers"):
        bigvar.estimate(tmp_path / "x.csv", tmp_path / "y.csv")


def test_a_covariate_table_joins_through_the_responses_ids(tmp_path, rng):
    ids, z = np.array(samples.sample_ids(60)), rng.standard_normal(60)
    result = bigvar.estimate(X, pd.Series(Y, ids), covariates=pd.Series(z, ids).iloc[ORDER])
    assert result.sigma2 == pytest.approx(bigvar.estimate(X, Y, covariates=z).sigma2)


@pytest.mark.parametrize("method", ["rcv", "lasso", "reml"])
def test_categorical_collinear_and_rare_covariates(rng, method):
    site, age = np.array(["a", "b", "c"])[np.arange(60) % 3], rng.standard_normal(60)
    site[7] = "d"  # so its indicator is constant in one half of every split
    result = bigvar.estimate(X, Y, method, {"site": site, "age": age, "months": 12 * age + 1})
    coded = np.column_stack([site == "a", site == "c", site == "d", age])
    assert result.sigma2 == pytest.approx(bigvar.estimate(X, Y, method, coded).sigma2)
    assert result.warnings[0].endswith("collinear with others: months")


def test_a_csv_with_100000_columns(tmp_path, rng):
    x = rng.integers(0, 50, (6, 100_000))
    design = bigvar.open_design(samples.write_csv(tmp_path / "x.csv", x, samples.sample_ids(6)))
    np.testing.assert_array_equal(samples.stored_values(design), x)


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.booleans())
def test_any_number_reads_back(values, comma):
    cells = [repr(value).replace(".", "," if comma else ".") for value in values]
    assert all(map(is_number, cells))
    assert Notation("," if comma else ".").parse(cells, str).tolist() == values


WORDS = st.text('ab ,;\t"\n|é', min_size=1, max_size=6).map(lambda text: f"x{text}x")


@given(st.lists(st.tuples(WORDS, WORDS, WORDS), min_size=1, max_size=9), st.sampled_from(",;\t"))
def test_quoted_cells_read_back(rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(
        rows
    )
    lines = enumerate(io.StringIO(f"sep={separator}\n{text.getvalue()}"), 1)
    assert [tuple(cells) for _, cells in split_lines(lines, "t", Dialect.separators)[1]] == rows


@given(st.lists(st.sampled_from(["", "#c", " ", None]), max_size=30), st.integers(1, 60))
def test_the_line_index_numbers_only_real_lines(tmp_path, monkeypatch, kinds, page):
    monkeypatch.setattr("bigvar.text.line_index._PAGE_BYTES", page)
    lines = [f"1 v{i} 0 1 A" if kind is None else kind for i, kind in enumerate(kinds)]
    (tmp_path / "v.bim").write_text("\n".join(lines))
    index = LineIndex(Location.of(tmp_path / "v.bim"))
    assert index.fields(np.arange(len(index))) == [line.split() for line in lines if "v" in line]


@pytest.mark.parametrize(
    "name", ["=1+1", "+x", "-x", "@a", "007", "1e5", "1:12345", "SEPT2", "MARCH1", "1-2"]
)
def test_risky_names_stay_text_in_a_spreadsheet(name):
    assert as_text(name) == f"'{name}"


@given(
    st.lists(st.text(st.characters(exclude_characters="\0", codec="utf-8"), min_size=1), min_size=1)
)
def test_any_name_keeps_its_cell(tmp_path, names):
    write_table(tmp_path / "t.tsv", [{"name": names, "number": list(range(len(names)))}])
    with (tmp_path / "t.tsv").open(newline="", encoding="utf-8") as file:
        assert [row[0].removeprefix("'") for row in csv.reader(file, delimiter="\t")][1:] == names
    assert [as_text(name) for name in ("rs12", "12", "MARCH_1")] == ["rs12", "12", "MARCH_1"]


NUMBERS, WORDS = ["1", "-2.5", "1,234.5", "1 000", "1E3"], ["a", "1x", "1,2,3", "cage 4"]


@given(st.lists(st.sampled_from([*NUMBERS, *WORDS, "", "NA"])))
def test_cells_are_numbers_unless_words_outnumber_them(cells):
    numbers, words = (sum(map(cells.count, kind)) for kind in (NUMBERS, WORDS))
    assert mostly_numbers(cells) == (numbers >= words)
