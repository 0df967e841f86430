import warnings
from pathlib import Path

import pytest

import pnjax
from pnjax.formats.files import damage_reported


@pytest.mark.filterwarnings("error")
def test_a_librarys_warning_is_no_damage_to_the_file_even_as_an_error():
    with pytest.raises(DeprecationWarning), damage_reported(Path("a.xlsx"), "a spreadsheet"):
        warnings.warn("this argument will change", DeprecationWarning, stacklevel=1)
    with pytest.raises(pnjax.InputError, match="damaged"), damage_reported(Path("a.xlsx"), "a spreadsheet"):
        raise EOFError
