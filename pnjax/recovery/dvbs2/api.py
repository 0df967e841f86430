"""`recover_dvbs2`: from a symbol-spaced DVB-S2 capture to bits."""

from collections.abc import Callable

from pnjax.errors import note
from pnjax.model.oscillators import Oscillator, checked_oscillator
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.dvbs2.assembly import Assembly
from pnjax.recovery.dvbs2.carrier import batches, data_frames, track
from pnjax.recovery.dvbs2.decoding import decode_frames
from pnjax.recovery.dvbs2.framing import find_frames
from pnjax.recovery.dvbs2.result import Frames
from pnjax.recovery.recording import checked_sequence
from pnjax.recovery.spans import Sliceable, rising


def recover_dvbs2(
    samples: Sliceable,
    *,
    oscillator: Oscillator | None = None,
    equalise: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Frames:
    """Find the frames of a DVB-S2 capture, read each one's MODCOD from its header, and decode them.

    Check `frame_ok` on the result.

    Args:
        samples: one complex sample a symbol, as from `to_symbols`, within a quarter of a cycle a symbol of
            zero frequency. The spectrum may be inverted.
        oscillator: the phase noise of both ends together. By default it is learned from the capture.
        equalise: use a short linear equaliser where it helps.
        progress: called now and then with the share of the work that is done.

    Returns:
        An object with a row for each whole data frame: `bits`, of shape (frames, greatest k), `frame_ok`,
        `frame_bits`, `frame_start`, `frame_snr_db` and `modes`. Its `recovery` is a `Recovery` of the whole.

    Raises:
        InputError: if no whole data frame is found.

    Warns:
        InputWarning: if frames that fail hold over 1 % of the signal.
    """
    oscillator = None if oscillator is None else checked_oscillator(oscillator)
    centred = without_offset(checked_sequence(samples, "the capture", allow_real=False))
    framed = find_frames(centred)
    frames = data_frames(framed)
    # Tracking a frame counts as one step, and so does decoding it.
    assembly = Assembly(framed, frames, centred.dc_offset)
    report, done, steps = rising(progress), 0, 2 * len(frames)
    for batch in batches(frames):
        tracking = rising(report, done / steps, (done := done + len(batch)) / steps)
        tracked = track(framed, batch, oscillator, equalise, tracking)
        for decoded in decode_frames(tracked):
            assembly.add(tracked, decoded)
            report((done := done + 1) / steps)
    result = assembly.result()
    if not result.recovery.locked:
        note(f"not locked: {result.recovery.problem}")
    return result
