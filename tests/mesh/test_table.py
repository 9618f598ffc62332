import numpy as np
import openpyxl
import pytest

import sfem


def read(tmp_path, text, **options):
    (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return {k: v.tolist() for k, v in sfem.read_table(tmp_path / "a.csv", **options).items()}


@pytest.mark.parametrize(
    "text",
    [
        "id,x,w\na,1,1234.5\nb,2,-0.25\n",
        "Survey;;\nyear;2024;\n;;\nid;x;w\n;m;mm\na;1;1.234,5\n\nb;2;−0,25\n;;\n",
        'sep=,\n"id", "x", "w",\n"a","1","1,234.5",\n"b","2","-.25",\n',
        "# id x w\n  a   1.0D0  1234.5\n# a remark\n  b\t2  -2.5e-1\n",
        "id\tx\tw\n[-]\t[m]\t[mm]\na\t1\t1 234,5\nid\tx\tw\nb\t2\t-0,25",
        "Survey, east, 2nd floor\nid,x,w\na,1,1234.5\nb,2,-0.25\n",
    ],
)
def test_forms_of_one_table(tmp_path, text):
    assert read(tmp_path, text) == {"id": ["a", "b"], "x": [1, 2], "w": [1234.5, -0.25]}


def test_names_gaps_and_choice_of_columns(tmp_path):
    assert read(tmp_path, "w\n1,5\n2,25\n") == {"w": [1.5, 2.25]}
    assert read(tmp_path, ",x,1,2\n0,5,6,7\n") == {"column 1": [0], "x": [5], "1": [6], "2": [7]}
    assert read(tmp_path, "run,W\n1,2\n2,\n2b,n/a\n", columns=["w"])["w"][0] == 2
    table = sfem.read_table(tmp_path / "a.csv", columns=["W"])
    np.testing.assert_equal(table["w"], [2, np.nan, np.nan])
    with pytest.raises(KeyError, match="not among 'W'"):
        table["t"]
    with pytest.warns(sfem.SfemWarning, match="left out line 4"):
        assert read(tmp_path, "id,w\na,1\nb,2\nTotal,3\n")["w"] == [1, 2]
    with pytest.warns(sfem.SfemWarning, match="Windows-1252"):
        assert "Höhe" in read(tmp_path, "Höhe\n1\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;w\n1;1,234\n2;2,500\n", "line 2: '1,234' may have a decimal mark or a thousands"),
        ("x;w\n1;1.234\n2;2.500\n", "line 2: '1.234' may have"),
        ("x;w\n1;1,5\n2;2.5\n", "line 3: '2.5' has another decimal mark"),
        ("x,w\n1,2\n2,3\n3,4,5\n", "line 4: 3 cell.*decimal commas"),
        ("x,w\n1,5,2,5\n2,5,3,5\n", "line 2: no header"),
        ("x,w\n1,2\n2,3\n3", "line 4: .*cut short"),
        ("x,w\n1,2x\n2,3\n3,4\n", "line 2: '2x' in column 'w' is not a number"),
        ("w\n#DIV/0!\n2\n3\n", "line 2: '#DIV/0!'"),
        ("w\nabout 1.5\n2\n3\n", "line 2: 'about 1.5'"),
        ("x,x\n1,2\n", "line 1: two columns are named 'x'"),
        ("1,2\n3,4\n", "line 1: no header"),
        ('x,w,note\n1,2,ok\n2,3,"open\n3,4,lost\n', "line 3: a quote is opened"),
        ("", "no column of numbers"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(sfem.InputError, match=rf"a\.csv.*{message}"):
        read(tmp_path, text)


def test_the_decimal_mark_can_be_named(tmp_path):
    assert read(tmp_path, "x;w\n1;1,234\n", decimal=",")["w"] == [1.234]
    assert read(tmp_path, "x;w\n1;1,234\n", decimal=".")["w"] == [1234]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in ["Survey"], [], [None, "x", "w"], [None, 1, 1.234], [None, 2, "2,5"], [None, 3]:
        book.active.append(row)
    book.create_sheet("Notes").append(["by the east door"])
    book.save(path)
    np.testing.assert_equal(
        dict(sfem.read_table(path)), {"x": [1, 2, 3], "w": [1.234, 2.5, np.nan]}
    )
    for row in ["t"], [1], [2], ["=A3+1"]:
        book["Notes"].append(row)
    book.save(path)
    with pytest.raises(sfem.InputError, match="line 5: A5 is a formula with no stored value"):
        sfem.read_table(path, sheet="notes")
    book["Notes"]["A5"] = 3
    book.save(path)
    with pytest.raises(sfem.InputError, match="'Sheet', 'Notes' all hold data"):
        sfem.read_table(path)
    assert sfem.read_table(path, sheet="notes")["t"].tolist() == [1, 2, 3]
