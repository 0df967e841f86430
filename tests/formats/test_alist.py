import numpy as np
import pytest

import pnjax
from tests.codes.known import gallager

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def alist(matrix, padded=True):
    sides = [[(np.flatnonzero(line) + 1).tolist() for line in side] for side in (matrix.T, matrix)]
    weights = [[len(line) for line in side] for side in sides]
    lines = [[len(side) for side in sides], [max(side) for side in weights], *weights]
    for side, most in zip(sides, lines[1], strict=True):
        lines += [line + [0] * (most - len(line)) * padded for line in side]
    return "\n".join(" ".join(map(str, line)) for line in lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "code.alist").write_bytes(text.encode(encoding))
        return pnjax.read_alist(tmp_path / "code.alist")

    return read


@pytest.mark.parametrize("matrix", [HAMMING, gallager(48)])
def test_the_forms_in_the_collections_give_one_code(read, matrix):
    code, text = pnjax.ldpc_code(matrix), alist(matrix)
    assert read(text) == read(alist(matrix, padded=False)) == code
    assert read("# VN CN\n" + text.replace("\n", " # note 1\r\n\r\n").replace(" ", "\t"), "utf-16") == code
    with pytest.warns(pnjax.InputWarning, match="transpose"):
        assert read(alist(matrix.T)) == code


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("7 3\n", "7 three\n", "line 1, '7 three'"),
        ("7 3\n", "-7 3\n", "line 1"),
        ("7 3\n", "900000000 3\n", "limit of 131,072"),
        ("7 3\n", "7" * 30 + " 3\n", "line 1"),
        ("7 3\n", "700 3\n", "ends before the weights"),
        ("3 4\n2 2 2", "3 4\n2000000 2 2", "limit of 1,048,576"),
        ("3 4\n2 2 2", "2 4\n2 2 2", "above the greatest"),
        ("4 4 4", "4 4 3", "add up to 12"),
        ("2 3 4 7\n", "", "cut short"),
        ("2 3 4 7\n", "2 3 4 8\n", "row 3 lists 8"),
        ("2 3 4 7\n", "2 3 3 7\n", "row 3 lists an entry twice"),
        ("2 3 4 7\n", "2 3 4 6\n", "row 3 and column 6 disagree"),
        (
            "2 3 4 7\n",
            "2 3 4 7\n# Positions of the information bits in the codewords:\n4\n0 1 2 3",
            "generator",
        ),
    ],
)
def test_a_malformed_or_oversized_file_is_refused(read, old, new, cause):
    with pytest.raises(pnjax.InputError, match=f"code.alist.*{cause}"):
        read(alist(HAMMING).replace(old, new, 1))
