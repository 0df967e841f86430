"""One burst's way through the stages: track, learn, stream, correct what the symbols show, and judge."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnjax.learning.levels import Levels
from pnjax.model.constellations import parse_modulation
from pnjax.model.oscillators import Oscillator
from pnjax.recovery.acquisition.first_track import first_track
from pnjax.recovery.acquisition.probing import SIGNAL_NATS, Probed, probe
from pnjax.recovery.conditioning.equaliser import Equaliser
from pnjax.recovery.recording import Recording
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import Report, rising
from pnjax.recovery.tracking.decision_directed import improved_corrections, restarted
from pnjax.recovery.tracking.learning import learn
from pnjax.recovery.tracking.streaming import Outputs, Streamed, stream
from pnjax.recovery.verdict.judge import Verdict, judge
from pnjax.recovery.verdict.rivals import WRONG_PILOTS

_MOST_PASSES = 6
# The share of the noise that another pass must promise to save: 0.04 dB, or 0.1 dB where a pass is slow.
_WORTH_A_PASS, _WORTH_A_LONG_PASS, _LONG = 0.01, 0.025, 2**17


class BurstReceiver(NamedTuple):
    """Each pass fills `outputs`. Of the rotations that fit, it takes the one that begins nearest `start`."""

    oscillator: Oscillator | None
    outputs: Outputs
    start: float | None
    report: Report

    def _one_pass(self, found: Probed) -> Streamed:
        track = first_track(found, self.outputs.phase, self.start, lambda done: self.report(done / 2))
        return stream(learn(track, self.oscillator), self.outputs, lambda done: self.report((1 + done) / 2))

    def _better(self, last: Streamed, found: Probed) -> Streamed:
        """A pass from `found`, unless the last pass explained the samples better."""
        tried = self._one_pass(found)
        return tried if tried.totals.nats >= last.totals.nats else self._one_pass(last.probed)

    def _settled(self, found: Probed) -> Streamed:
        """After as many passes as pay. A skew may rotate with the carrier, so it is sought later."""
        streamed = self._one_pass(found)
        unskewed = found.recording.may_equalise and restarted(streamed, found.recording, Equaliser.blind)
        if unskewed and unskewed.evidence > found.evidence:
            streamed = self._better(streamed, unskewed)
        evidence = streamed.probed.evidence
        for _ in range(_MOST_PASSES - 1 if evidence >= SIGNAL_NATS else 0):
            (improved, saved), learned = improved_corrections(streamed), streamed.learned
            if saved < (_WORTH_A_LONG_PASS if len(improved) > _LONG else _WORTH_A_PASS):
                break
            # The levels that the receiver learned are better than any from the magnitudes.
            found = probe(improved, learned.source, (Levels(1.0, learned.noise_variance), 0.0))
            streamed = self._better(streamed, found := found._replace(evidence=evidence))
            if streamed.probed is not found:
                break
        return streamed

    def _trained(self, found: Probed) -> Probed | None:
        """Blind, I and Q may settle whole symbols apart. On the data's own track, the pilots set the taps."""
        told = found.recording
        blind = self._settled(probe(replace(told, pilots=None), found.source))
        pilots = [told.rows([x.start], x.stop - x.start).pilots[0] for x in blind.examined.segments]
        recording = replace(blind.learned.recording, pilots=told.pilots)
        known = recording.gain * np.concatenate(pilots) * blind.examined.phasors
        return restarted(blind, recording, lambda equaliser: equaliser.trained(known))

    def _fits(self, recording: Recording, modulation: str) -> bool:
        """Whether the samples contradict nothing once they are received as this."""
        source, part = (
            SymbolSource(parse_modulation(modulation)),
            recording.part(0, min(len(recording), _LONG)),
        )
        outputs = Outputs.zeros(len(part), source.constellation.bits_per_symbol)
        trial = self._replace(outputs=outputs, report=rising(None))
        return judge(trial._settled(probe(replace(part, breaks=part.breaks[:0]), source))).locked_share > 0

    def receive(self, found: Probed) -> tuple[Streamed, Verdict]:
        verdict = judge(streamed := self._settled(found))
        if (rival := verdict.rival) and self._fits(found.recording, rival):
            verdict = verdict._replace(
                problem=f"the samples fit {rival}, not the modulation given; try --modulation {rival}"
            )
        if verdict.problem != WRONG_PILOTS or not found.recording.may_equalise:
            return streamed, verdict
        again = (trained := self._trained(found)) and self._settled(trained)
        if again and (second := judge(again)).problem is None:
            return again, second
        return self._one_pass(streamed.probed), verdict
