"""The API reference is made of the public names' docstrings."""

import ast
import doctest
import inspect
import re

import jax
import numpy as np
import pytest

import pnjax
from tests.manual.pages import read

PUBLIC = {name: getattr(pnjax, name) for name in pnjax.__all__}


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    return found[1] if found else ""


def entries(text, title):
    heads = re.findall(r"^    \**(\w[\w, *]*):", section(text, title), re.MULTILINE)
    return {name for head in heads for name in re.findall(r"\w+", head)}


def test_the_page_lists_each_name_once():
    listed = re.findall(r"`(\w+)`", read("docs/reference/api.md").partition("\n## ")[2])
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_name_says_what_it_takes_returns_and_raises(name):
    value = PUBLIC[name]
    (definition,) = ast.parse(inspect.getsource(value)).body  # a dataclass would make up a docstring
    text = ast.get_docstring(definition)
    assert len(text.split()) >= 3
    if isinstance(value, type) and issubclass(value, Exception):
        return
    arguments = {name for name in inspect.signature(value).parameters if not name.startswith("_")}
    assert arguments <= entries(text, "Args") | entries(text, "Attributes")
    if inspect.isfunction(inspect.unwrap(value)):
        assert entries(text, "Args") == arguments
        assert section(text, "Returns") or ast.unparse(definition.returns) == "None"
    if "raise InputError" in inspect.getsource(value):
        assert "InputError: " in inspect.getsource(value)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in value.__doc__])
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"jax": jax, "np": np, "pnjax": pnjax, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
