"""The `pnjax` command, with its work cut to a size that a test can wait for."""

import re
import sys

from pnjax.cli.main import run


def with_flag(words, flag, value):
    place = words.index(flag) if flag in words else len(words)
    return [*words[:place], flag, value, *words[place + 2 :]]


def shrink(words):
    if words[0] == "sweep":  # a range of SNRs keeps its first
        return with_flag(
            [re.sub(r"^([\d.]+):[\d.]+:[\d.]+$", r"\1", word) for word in words], "--blocks", "16"
        )
    if words[0] == "budget":  # a range keeps its ends, and the receiver is one that soon compiles
        words = [re.sub(r"^(\w+=\w+):(\w+)$", r"\1,\2", word) for word in words]
        words = with_flag(with_flag(words, "--estimator", "interp"), "--tolerance", "1")
        return [*with_flag(words, "--target-fer", "0.5"), "--turbo", "1"] if "--code" in words else words
    if words[0] == "study":
        return with_flag(
            with_flag(words, "--orders", "1") if "--orders" in words else words, "--blocks", "64"
        )
    if words[0] == "selftest":
        return [*words, "--only", "perfect"]
    if words[0] == "paper":
        from pnjax.studies.paper import design
        from tests.designs import TINY

        design.QUICK = design.FULL = TINY
    return words


if __name__ == "__main__":
    sys.exit(run(shrink(sys.argv[1:])))
