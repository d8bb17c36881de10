"""Tables with labels and notes in any column, and the messages for those that are refused."""

from itertools import permutations

import pytest
import sympy as sp

from derive import DeriveError
from derive._read.sources import Sources, load

A = "0,1\n2,3"
LABELLED = "x,v,state\n0,1,x\n2,3,v"


@pytest.fixture
def read(tmp_path):
    def matrices(a, b="4\n5"):
        paths = tmp_path / "A.csv", tmp_path / "B.csv"
        for path, text in zip(paths, (a, b), strict=True):
            path.write_text(text, "utf-8")
        loaded = load(Sources(A=paths[0], B=paths[1]))
        return loaded.model.A, loaded.model.B, " ".join(loaded.warnings)

    return matrices


def matrix(text):
    return sp.Matrix(sp.sympify(text))


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("notes", [("", "from the data sheet"), ("m", "m/s"), ("", ""), ("k", "7")])
def test_columns_in_any_order(read, separator, notes):
    columns = [("x", "0", "2"), ("v", "1", "3"), ("state", "x", "v"), ("notes", *notes)]
    for order in permutations(columns):
        text = "\n".join(map(separator.join, zip(*order, strict=True)))
        assert read(text)[0] == matrix("[[0, 1], [2, 3]]")


@pytest.mark.parametrize(
    ("text", "entries", "warning"),
    [
        ("0,1,position\n2,3,speed", "[[0, 1], [2, 3]]", "column 3 ('position', 'speed')"),
        ("0 x 1\n2 v 3", "[[0, 1], [2, 3]]", "column 2 ('x', 'v')"),
        ("x1,0,1,\nx2,2,3,measured", "[[0, 1], [2, 3]]", "column 4 ('measured')"),
        ("0,1,m/s\n2,3,m/s^2", "[[0, 1], [2, 3]]", "column 3 ('m/s', 'm/s^2')"),
        ("0,k,position\n1,m,speed", "[[0, k], [1, m]]", "column 3"),
        ("v x\n1 0 x\n3 2 v", "[[0, 1], [2, 3]]", "sorted by their labels"),
        ("x,v,notes\nx,0,1,a\nv,2,3,b", "[[0, 1], [2, 3]]", ""),
        ("id,state,x,v\n1,x,0,1\n2,v,2,3", "[[0, 1], [2, 3]]", ""),
        ('0,1,"soft, wet"\n2,3,see here; it is stiff', "[[0, 1], [2, 3]]", ""),
        ("a,b,first row\n1,2,second row", "[[a, b], [1, 2]]", ""),
        (",x,v\nx,a,b\nv,c,d", "[[a, b], [c, d]]", ""),
        ("a,b\nc,d", "[[a, b], [c, d]]", ""),
        ("0,gain\n1,mass", "[[0, gain], [1, mass]]", ""),
        ("0 1 % first\n2 3 % second", "[[0, 1], [2, 3]]", ""),
        ("| | x | v |\n|---|---|---|\n| x | 0 | 1 |\n| v | 2 | 3 |", "[[0, 1], [2, 3]]", ""),
        ("Exported,2024-01-02,\nx1,0,1\nx2,2,3\n,,\nSource: rig,,", "[[0, 1], [2, 3]]", ""),
        ('0,"1,250.5"\n2.5,3', "[[0, 2501/2], [5/2, 3]]", ""),
        ("0;1.250,5\n2,5;3", "[[0, 2501/2], [5/2, 3]]", ""),
    ],
)
def test_tables_of_A(read, text, entries, warning):
    found, _, warnings = read(text)
    assert found == matrix(entries)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("a", "b", "entries", "warning"),
    [
        (LABELLED, "5,v\n4,x", "[4, 5]", "sorted by their labels"),
        (LABELLED, "k,v,6\nm,x,7", "[[m, 7], [k, 6]]", "sorted by their labels"),
        (LABELLED, "4,dx/dt,\n5,dv/dt,motor gain", "[4, 5]", ""),
        (A, "force,unit\n4,m\n5,N", "[4, 5]", ""),
        (A, "0,first row\nm,second row", "[0, m]", ""),
        (A, "k,x1\nm,x2", "[k, m]", "column 2 ('x1', 'x2')"),
        (A, "4,5,force", "[4, 5]", "column 3 ('force')"),
        (A, "4,about 1\n5,about 2", "[4, 5]", "column 2 ('about 1', 'about 2')"),
        (A, "4,k\n5,m", "[[4, k], [5, m]]", "was taken to hold entries"),
        (A, "u1,u2\n4,gain\n5,mass", "[[4, gain], [5, mass]]", ""),
        (A, "4,1/m\n5,1/J", "[[4, 1/m], [5, 1/J]]", ""),
    ],
)
def test_tables_of_B(read, a, b, entries, warning):
    _, found, warnings = read(a, b)
    assert found == matrix(entries)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("a", "b", "cause"),
    [
        ("0,k,x\n1,m,v", "", "column 2 ('k', 'm') or column 3 ('x', 'v') is ambiguous"),
        (A, "4,gain\n5,mass", "column 2 ('gain', 'mass') is ambiguous"),
        (A, "k,4\nm,5", "column 1 ('k', 'm') is ambiguous"),
        (A, "4,m/s\n5,m/s^2", "column 2 ('m/s', 'm/s^2') is ambiguous"),
        ("0,1,-k/m\n2,3,c", "", "2x3. If column 3 ('-k/m', 'c') holds notes"),
        ("k,\n1,2", "", "row 1 has a gap: the cell in column 2 is empty"),
        ("k,\nm,1", "", "row 1 has a gap: the cell in column 2 is empty"),
        (",x,v\nx,0,\nv,2,3", "", "row 2 has a gap: the cell in column 3 is empty"),
        ("Rig\n\n0,1,x\n2,,v", "", "row 4 has a gap: the cell in column 2 is empty"),
        ("0,1\n,\n", "", "Row 2 is empty"),
        (A, "x1,0,\nx2,1,2", "row 1 has a gap: the cell in column 3 is empty"),
        (A, "0,1\n2,", "row 2 has a gap: the cell in column 2 is empty"),
        (A, "0,1\n2", "row 2 has a gap: the cell in column 2 is empty"),
        (A, "u1,u2\n0,\n2,", "row 2 has a gap: the cell in column 2 is empty"),
        ("0,#DIV/0!\n2,3", "", "'#DIV/0!' is a spreadsheet's error"),
        ("0;1 250,5\n2;3", "", "may group thousands"),
        ("0,1\n2.5-,3", "", "ends in a minus sign"),
    ],
)
def test_refusals_name_the_place(read, a, b, cause):
    with pytest.raises(DeriveError) as raised:
        read(a, b)
    assert cause in str(raised.value)
