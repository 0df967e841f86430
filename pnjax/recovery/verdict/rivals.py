"""Another modulation, or other pilots, that would explain the samples better.

In noise a wrong constellation departs from the samples only slightly, and a likelihood ratio against the
right one sees that sooner than a test of fit does. A dense constellation fits any fault, so a rival is named
only once the receiver has tried it.
"""

import numpy as np

from pnjax.model.constellations import parse_modulation
from pnjax.recovery.acquisition.frequency import WINDOW
from pnjax.recovery.acquisition.probing import magnitude_levels, probe
from pnjax.recovery.recording import Recording
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import FEWEST_SYMBOLS, spread_over
from pnjax.recovery.tracking.refinement import Learned

WRONG_PILOTS = "the pilots do not match the capture; check their values and the position of the first"
WRONG_SHAPING = "the samples use the points evenly, and not as the shaping has it; try --shaping none"
WRONG_POINTS = "other points fit the samples far better than the modulation given"
_USUAL_MODULATIONS = (
    *("bpsk", "qpsk", "8psk", "16psk", "dvbs2-16apsk-3/4", "dvbs2-32apsk-3/4"),
    *(f"{2**bits}qam" for bits in range(4, 11)),
)
_COMPARED_WINDOWS = 4
# One of a dozen wrong rivals gains the first with a chance under 0.4 %. The second, set by hand, allows for a
# real capture that fits no model exactly.
_DECISIVE_NATS, _DECISIVE_NATS_PER_SYMBOL = 8.0, 0.002
_PLAUSIBLE_NATS = 12.0
# For its one parameter: half the logarithm of the samples that it is fitted to.
_SHAPING_PENALTY = 5.0


def better_claim(learned: Learned) -> tuple[str | None, str | None]:
    """The claim that the samples contradict, with the likeliest other modulation if that is the claim."""
    recording, probes = learned.recording, spread_over(learned.track.probed.probes, _COMPARED_WINDOWS)
    rows = recording.rows(probes, WINDOW)
    if (count := np.count_nonzero(rows.without_pilots().received)) < FEWEST_SYMBOLS:
        return None, None
    margin, source = _DECISIVE_NATS + _DECISIVE_NATS_PER_SYMBOL * count, learned.source
    levels = magnitude_levels(rows, source)
    own = probe(recording, source, levels, probes).evidence
    if rows.pilots.any():
        blind = Recording.of(rows.without_pilots().received.reshape(-1)[: len(recording)])
        if own < probe(blind, source, levels, np.arange(0, len(blind), WINDOW)).evidence - 2 * margin:
            return WRONG_PILOTS, None
    own -= _SHAPING_PENALTY * (source.may_learn and source.shaping is not None)
    rivals = {name: SymbolSource(parse_modulation(name)) for name in _USUAL_MODULATIONS}
    largest = max(256, 4 * source.constellation.size)
    fits = {
        name: magnitude_levels(rows, rival)
        for name, rival in rivals.items()
        if rival.constellation.size <= largest
        and (rival.constellation != source.constellation or source.shaping is not None)
    }
    # The magnitudes are quick to fit, and rule most rivals out.
    least = max(nats for _, nats in (levels, *fits.values())) - _PLAUSIBLE_NATS - 0.005 * count
    likely = [name for name, fit in fits.items() if fit[1] > least]
    scores = [(probe(recording, rivals[name], fits[name], probes).evidence, name) for name in likely]
    nats, best = max(scores, default=(0.0, ""))
    if nats <= max(own, 0) + margin:
        return None, None
    return (
        (WRONG_SHAPING, None) if rivals[best].constellation == source.constellation else (WRONG_POINTS, best)
    )
