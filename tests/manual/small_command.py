"""The `pnjax` command, with its work cut to a size that a test can wait for."""

import re
import sys

from pnjax.cli.main import run


def with_flag(words, flag, value):
    place = words.index(flag) if flag in words else len(words)
    return [*words[:place], flag, value, *words[place + 2 :]]


def without_middle_estimators(words):
    """A list in braces keeps its ends. The others are only parsed, since each would compile."""
    from pnjax import OFDM, Flicker, OFDMLink
    from pnjax.experiments.registry import kind_of
    from tests.plain import paper_link

    middle = [word for word in words if word.startswith("--estimator=")][1:-1]
    link = OFDMLink(OFDM(120e3, 8), Flicker(), "nr-16qam") if "--waveform" in words else paper_link()
    for word in middle:
        kind_of(link).parse_estimator(word.partition("=")[2])
    return [word for word in words if word not in middle]


def shrink(words):
    if words[0] == "sweep":  # a range of SNRs keeps its first
        words = without_middle_estimators(words)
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
