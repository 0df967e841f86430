"""Writing a file so that a reader, or a crash, sees all of the old one or all of the new."""

import contextlib
import os
from pathlib import Path


def replace_file(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise OSError(
            error.errno,
            f"cannot write {path} ({error.strerror}); what was stored before is intact, "
            "so put that right and run the same command again",
        ) from error
