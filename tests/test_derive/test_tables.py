"""Tables with labels and notes in any column, and the messages for those that are refused."""

import random
from collections import Counter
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
        return loaded.model.A, loaded.model.B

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
    ("text", "entries"),
    [
        ("0,1,position\n2,3,speed", "[[0, 1], [2, 3]]"),
        ("0 x 1\n2 v 3", "[[0, 1], [2, 3]]"),
        ("x1,0,1,\nx2,2,3,measured", "[[0, 1], [2, 3]]"),
        ("0,1,m/s\n2,3,m/s^2", "[[0, 1], [2, 3]]"),
        ("v x\n1 0 x\n3 2 v", "[[0, 1], [2, 3]]"),
        ("x,v,notes\nx,0,1,a\nv,2,3,b", "[[0, 1], [2, 3]]"),
        ("id,state,x,v\n1,x,0,1\n2,v,2,3", "[[0, 1], [2, 3]]"),
        ('0,1,"soft, wet"\n2,3,see here; it is stiff', "[[0, 1], [2, 3]]"),
        ("a,b,first row\n1,2,second row", "[[a, b], [1, 2]]"),
        (",x,v\nx,a,b\nv,c,d", "[[a, b], [c, d]]"),
        ("a,b\nc,d", "[[a, b], [c, d]]"),
        ("a,b\nb,0", "[[a, b], [b, 0]]"),
        ("A,x,v\nx,0,1\nv,2,3", "[[0, 1], [2, 3]]"),
        ("x1,x2\ngain,mass\n2,3", "[[gain, mass], [2, 3]]"),
        ("0,gain\n1,mass", "[[0, gain], [1, mass]]"),
        ("0 1 % first\n2 3 % second", "[[0, 1], [2, 3]]"),
        ("| | x | v |\n|---|---|---|\n| x | 0 | 1 |\n| v | 2 | 3 |", "[[0, 1], [2, 3]]"),
        ("Exported,2024-01-02,\nx1,0,1\nx2,2,3\n,,\nSource: rig,,", "[[0, 1], [2, 3]]"),
        ('0,"1,250.5"\n2.5,3', "[[0, 2501/2], [5/2, 3]]"),
        ("0;1.250,5\n2,5;3", "[[0, 2501/2], [5/2, 3]]"),
    ],
)
def test_tables_of_A(read, text, entries):
    assert read(text)[0] == matrix(entries)


@pytest.mark.parametrize(
    ("a", "b", "entries"),
    [
        (LABELLED, "5,v\n4,x", "[4, 5]"),
        (LABELLED, "4,dx/dt,\n5,dv/dt,motor gain", "[4, 5]"),
        (A, "force,unit\n4,m\n5,N", "[4, 5]"),
        (A, "0,first row\nm,second row", "[0, m]"),
        (A, "4,5,force", "[4, 5]"),
        (A, "u1,u2\n4,gain\n5,mass", "[[4, gain], [5, mass]]"),
        (LABELLED, "u1,state,u2\nk,v,6\nm,x,7", "[[m, 7], [k, 6]]"),
        (A, "u1\ngain\n0", "[gain, 0]"),
        (A, ",0\n0,4.0\n1,5.0", "[4, 5]"),
        (",pos,vel\nposition,0,1\nvelocity,2,3", ",u\nvel,5\npos,4", "[4, 5]"),
        (A, "4,1/m\n5,1/J", "[[4, 1/m], [5, 1/J]]"),
    ],
)
def test_tables_of_B(read, a, b, entries):
    assert read(a, b)[1] == matrix(entries)


@pytest.mark.parametrize(
    ("a", "b", "cause"),
    [
        ("0,k,x\n1,m,v", "", "column 2 ('k', 'm') or column 3 ('x', 'v') is ambiguous"),
        ("0,k,position\n1,m,speed", "", "column 2 ('k', 'm') or column 3"),
        ("k,b,c\nb,1,0\nc,0,1", "", "row 1 is ambiguous"),
        ("position,speed\n0,1", "", "row 1 is ambiguous"),
        ("x,0,1\nv,2,3\nTotal,2,4", "", "row 3 holds totals"),
        ("x2,x1\n1,0\n3,2", "4\n5", "Label the rows too"),
        (A, "state,force\nposition,\nspeed,5", "row 2 has a gap"),
        (A, "u1 u2 notes\n4 m\n5 6 m", "row 2 has a gap"),
        (A, ",force\n10,4\n20,5", "column 1 ('10', '20') is ambiguous"),
        (A, "x,v\n0,1", "row 1 is ambiguous"),
        (A, "4,k\n5,m", "the headings 'u1', 'u2'"),
        (A, "position,4\nspeed,5", "the heading 'state'"),
        (LABELLED, "state,force\nspeed,1\nplace,0", "the labels 'speed', 'place' do not match"),
        ("0 1\n2.5 3", "0,1\n1,0", "sep=;"),
        (A, "4,gain\n5,mass", "column 2 ('gain', 'mass') is ambiguous"),
        (A, "k,4\nm,5", "column 1 ('k', 'm') is ambiguous"),
        (A, "4,m/s\n5,m/s^2", "column 2 ('m/s', 'm/s^2') is ambiguous"),
        ("0,1,-k/m\n2,3,c", "", "2x3. If column 3 ('-k/m', 'c') holds notes"),
        ("k,\n1,2", "", "row 1 has a gap: the cell in column 2 is empty"),
        ("k,\nm,1", "", "row 1 has a gap: the cell in column 2 is empty"),
        (",x,v\nx,0,\nv,2,3", "", "row 2 has a gap: the cell in column 3 is empty"),
        ("Rig\n\n0,1,x\n2,,v", "", "row 4 has a gap: the cell in column 2 is empty"),
        ("0,1,2\n,,\n3,4,5", "", "Empty rows and columns do not count"),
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


STATES = [
    ("position", "speed", "angle", "current"),
    ("x1", "x2", "x3", "x4"),
    ("x", "v", "θ", "ω"),
    ("cart position", "cart speed", "pole angle", "pole rate"),
    ("roll-rate", "yaw-rate", "tank 1", "Höhe (m)"),
]
ENTRIES = ["0", "0", "1", "-2.5", "0.125", "3e-2", "-k/m", "1/J", "k", "c", "gain", "2*zeta"]
NOTES = [("from the data sheet", "", "see page 3"), ("m", "m/s", "rad"), ("ok", "checked", "new")]


def drawn_table(draw, entries, rows, header):
    """Lay out a matrix with any of the parts that a table may have, in any order of columns."""
    columns = [[top, *cells] for top, cells in zip(header, zip(*entries, strict=True), strict=True)]
    if rows:
        corner = draw.choice(["", "", "state", "Zustand"])
        columns.insert(draw.choice([0, 0, len(columns)]), [corner, *rows])
    if draw.random() < 0.3:
        notes = draw.choices(draw.choice(NOTES), k=len(entries))
        columns.append([draw.choice(["notes", "unit", "Quelle"]), *notes])
    lines = [list(line) for line in zip(*columns, strict=True)][not header[0] :]
    padding = [""] * (len(columns) - 1)
    above = draw.choice([[], [], [["Test rig", *padding]], [["Rig", *padding], [""]], [["# rig"]]])
    below = draw.choice([[], [], [["", *padding]], [[""], ["Source: data sheet", *padding]]])
    return [*above, *lines, *below]


def drawn_system(draw):
    """Return the texts of A and B, and the matrices that they mean."""
    n = draw.randint(2, 4)
    m = draw.randint(1, 2)
    states = draw.choice(STATES)[:n]
    pool = draw.choice([ENTRIES[:6], ENTRIES])
    a, b = ([draw.choices(pool, k=width) for _ in range(n)] for width in (n, m))
    meant = load(Sources(A=a, B=b)).model
    if draw.random() < 0.1:  # A table with an empty entry means no system.
        draw.choice(a + b)[draw.randrange(m)] = ""
        meant = None
    has_rows, has_header, has_rows_of_B = (draw.random() < 0.6 for _ in range(3))
    columns = draw.sample(range(n), n) if has_rows and has_header else range(n)
    rows = draw.sample(range(n), n) if has_rows_of_B and (has_rows or has_header) else range(n)
    header = [states[j] * has_header for j in columns]
    inputs = draw.choice([("", ""), ("u1", "u2"), ("force", "torque")])[:m]
    tables = [
        drawn_table(draw, [[row[j] for j in columns] for row in a], states * has_rows, header),
        drawn_table(draw, [b[i] for i in rows], [states[i] for i in rows] * has_rows_of_B, inputs),
    ]
    separator, mark = draw.choice([",.", ";.", ";,", "\t.", "\t,", "|.", " ."])
    if separator == " ":
        tables = [[[f'"{x}"' if " " in x else x for x in row] for row in table] for table in tables]
    texts = ["\n".join(map(separator.join, table)).replace(".", mark) for table in tables]
    return texts, meant and (meant.A, meant.B)


def test_any_layout_is_read_as_meant_or_refused(read):
    counts = Counter()
    for seed in range(300):
        texts, meant = drawn_system(random.Random(seed))
        try:
            found = read(*texts)
        except DeriveError:
            counts["refused" if meant else "damaged"] += 1
        else:
            assert found == meant, (seed, texts)
            counts["read"] += 1
    assert counts["read"] > 2 * counts["refused"]
