import numpy as np
import pytest

from tvideo.errors import InputError, TVideoWarning
from tvideo.media.kernels.tables import parse_table

TABLE = [[0.5, 2, 0], [1.25, 4, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,2,0\n1.25,4,3",
        "0.5, 2, 0,\r\n1.25, 4, 3,\r\n",
        "0,5;2;0\r1,25;4;3",
        "0,5\t2\t0\n1,25\t4\t3",
        "  0,5   2 0\n\n 1,25  4 3\n\n",
        '"0,5",2,0\n"1,25",4,3',
        "sep=;\nPSF no. 2;;\n;;\n.5;2;0\n125E-2;4;3\n;;\nmeasured by hand;;",
        "Kernel 2\n# 2 3\n0.5 2 0;\n1.25 4 3;",
        "[[0.5 2. 0.]\n [1.25 4. 3.]]",
        ",0,1,2\n0,0.5,2,0\n1,1.25,4,3",
        '"","V1","V2","V3"\n"1",0.5,2,0\n"2",1.25,4,3',
        "y,a,b,c\ntop,0.5,2,0\nlow,1.25,4,3",
        ",,,\n,0.5,2,0\n,1.25,4,3",
    ],
)
def test_layouts(text):
    np.testing.assert_array_equal(parse_table(text.encode()), TABLE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    content = "Unschärfe\r\n0,5;2;0\r\n1,25;4;3\r\n".encode(encoding)
    np.testing.assert_array_equal(parse_table(content), TABLE)


def test_unmarked_column_labels_are_dropped_with_a_warning():
    with pytest.warns(TVideoWarning, match="column labels"):
        np.testing.assert_array_equal(parse_table(b"0,1,2\n0.5,2,0\n1.25,4,3"), TABLE)


def test_unmarked_row_labels_are_dropped_with_a_warning():
    with pytest.warns(TVideoWarning, match="row labels"):
        np.testing.assert_array_equal(parse_table(b"1,7,7,7\n2,7,7,7\n3,7,7,7"), np.full((3, 3), 7))


def test_taps_that_happen_to_count_up_are_kept():
    np.testing.assert_array_equal(parse_table(b"1,2,3\n2,4,6\n3,6,9"), np.outer(*[[1, 2, 3]] * 2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,25\n0,5\n0,25", "decimal marks"),
        ("0,25,0,5,0,25", "decimal marks"),
        ("987;1,234;987", "1,234 may be a fraction or thousands"),
        ("987;1.234;987", "1.234 may be a fraction or thousands"),
        ("#DIV/0!,2,1\n2,4,2", "Line 1 has '#DIV/0!'"),
        ("2,4,2\n#N/A,#N/A,#N/A", "Line 2 has '#N/A'"),
        ("1,2,1\n2,4\n1,2,1", "Line 2 has 2 number"),
        ("1,2,1\n2,,2\n1,2,1", "Line 2 has an empty cell"),
        ("1,x,1\n2,4,2", "Line 1 has 'x'"),
        ("1,x,y\n2,4,2", "Line 1 has 'x'"),
        ("1,2,1\n2,4,2\n1,2", "Line 3 has 2 number"),
        ("just words", "no table"),
    ],
)
def test_doubtful_tables_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(text.encode())
