import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnjax.errors import InputError
from pnjax.formats.saved.layouts import load_layout, save_layout

VERSION_1 = {"format": "pnjax-pilot-layout", "version": 1, "block_length": 8, "positions": [6, 1]}


@given(st.lists(st.booleans(), min_size=2, max_size=200))
def test_a_layout_comes_back_as_saved(tmp_path_factory, mask):
    path = tmp_path_factory.mktemp("layout") / "pilots.json"
    save_layout(mask, path)
    assert load_layout(path).tolist() == mask


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_is_read(tmp_path, encoding):
    (tmp_path / "pilots.json").write_text(json.dumps(VERSION_1), encoding=encoding)
    np.testing.assert_array_equal(load_layout(tmp_path / "pilots.json"), [0, 1, 0, 0, 0, 0, 1, 0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "not a pilot layout"),
        ({"version": 2}, "upgrade"),
        ({"block_length": 1e12}, "block_length"),
        ({"positions": None}, "positions"),
        ({"positions": [8]}, "from 0 to 7"),
        ({"positions": [-1]}, "from 0 to 7"),
        ({"positions": [1.5]}, "whole numbers"),
        ({"positions": [True]}, "whole numbers"),
        ({"positions": [1, 1]}, "twice"),
    ],
)
def test_a_bad_layout_is_refused(tmp_path, change, cause):
    (tmp_path / "pilots.json").write_text(json.dumps(VERSION_1 | change))
    with pytest.raises(InputError, match=cause):
        load_layout(tmp_path / "pilots.json")


def test_positions_are_not_taken_for_a_mask(tmp_path):
    with pytest.raises(InputError, match="one boolean for each symbol"):
        save_layout([0, 20, 40], tmp_path / "pilots.json")
