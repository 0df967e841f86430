"""Follows each page as a reader would: its blocks in order, in an empty folder."""

import os
import re
import subprocess
import sys
from collections import Counter

import pytest

from tests.manual.pages import PAGES, ROOT, blocks_of, name_of, read

SMALL_COMMAND = f'#!/bin/sh\nPYTHONPATH="{ROOT}" exec "{sys.executable}" -m tests.manual.small_command "$@"\n'


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """An empty folder with the small `pnjax`. The scripts that install, test or time do nothing there."""
    (tmp_path / "scripts").mkdir()
    scripts = {path.name: "#!/bin/sh\n" for path in (ROOT / "scripts").iterdir()}
    for name, text in (scripts | {"run": SMALL_COMMAND, "pnjax": SMALL_COMMAND}).items():
        (tmp_path / "scripts" / name).write_text(text)
        (tmp_path / "scripts" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "scripts"), prepend=os.pathsep)
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "1")  # so that the other tests' compiled programs serve
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pnjax.InputWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=name_of)
def test_the_blocks_run(page, clone):
    names = {"__name__": "example"}
    for language, text in blocks_of(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            (clone / re.search(r"`(\w+\.toml)`", read(page))[1]).write_text(text)
        else:
            done = subprocess.run(["bash", "-euc", text], capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"
            assert all((clone / out).exists() for out in re.findall(r"pnjax [^#]*?--out (\S+)", text))


def test_no_two_commands_write_one_folder():
    """A reader may follow every page from one place, and a folder refuses a second link."""
    text = "".join(text for page in PAGES for _, text in blocks_of(page))
    counts = Counter(re.findall(r'(?:--out |\bout=")([\w./-]+)', text))
    assert len(counts) > 20 and [out for out, count in counts.items() if count > 1] == []
