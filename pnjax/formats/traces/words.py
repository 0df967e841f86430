"""The words and quantities that pnjax knows. A label with any other word gets a note or a refusal."""

import re

from pnjax.formats.traces.units import plain


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


OFFSETS = _set("x f fm foff offset offsets freq freqs frequency frequencies horizontal abscissa stimulus")
LEVELS = _set("""y l level levels amplitude amp ampl vertical ordinate psd asd noise phase pn trace data value
    values pnoise phasenoise""")
UNIT = _set("unit units")
# The rest of a setting's key, beside the column that it is about.
KEY = UNIT | _set("""label quantity measurand measurement result type mode title name axis of for the meta
    metadata info header setting settings config attrs axes params parameters""")
REMARKS = _set("""lf pm ssb dsb one two single double sided sideband spectrum density fourier from carrier in
    log lg lin linear col column ch tr run dut no raw typ max maximum min minimum avg mean spec fit fitted ref
    total locked unlocked free running new old before after cold warm hot on off vco pll abs absolute rel
    relative spurs removed smooth smoothed smoothing typical average averaged meas measured sim simulated
    simulation model modelled reference specification specified arr var foffset""")
KNOWN = OFFSETS | LEVELS | KEY | REMARKS
# A unit that follows one of these is not the trace's.
OTHER_SUBJECTS = _set("""carrier signal ref reference input marker spur spurs floor jitter integrated gain
    limit threshold attenuation centre center span rbw vbw bandwidth""")
# In a label that has no unit, these show that the default is wrong.
NO_OFFSETS = _set("tau τ time period wavelength omega ω bin angular normalised normalized nm rpm")
NO_LEVELS = _set("mv volt volts mw deg rad counts au ppm ppb ms ns ps fs")

DENSITIES = {
    "phase": r"\bs ?(phi|φ|theta|θ)|\bin rad(?![\w/^]| s)",
    "fraction": r"\bs y\b|\bsy ?\(f|^sy\b|fractional.freq",
    "frequency": r"\bs ?(nu\b|ν|δ ?[fν]|delta ?(f|nu))|\bs [fv]\b|\bs[fv] ?\(f"
    r"|(?<!low.)(?<!high.)\b(freq(uency)?|fm)[ -]?(noise|fluctuation|psd)",
    "time": r"\bs x\b|\bsx ?\(f",
}
PHASE_NOISE = DENSITIES | {
    "ssb": r"\bl ?\(f|\bssb|single.?sideband",
    "any phase noise": r"phase.?noise|\bpn\b|\bpm.noise|^(l|pm) ?([(\[]|$)",
}
OTHER_NOISES = {
    "AM noise": r"\bam[ -]?(noise|psd)|amplitude.?noise|(^|[:;=,] ?|residual )am\b|\bm ?\(f\)|\bs ?(alpha|α)",
    "baseband noise": r"(baseband|voltage|current).?(noise|psd|spectr)|noise.(voltage|current)",
    "intensity noise": r"\brin\b|intensity.?noise",
}
NO_SPECTRA = {
    "an Allan deviation": r"allan.?(dev|var)|hadamard|\b(o?a|m|t|h|tot)(dev|var)\b|(sigma|σ) ?y\b|\bmtie\b"
    r"|^(tau|τ)\b|sigma.*(allan|\btau\b)|\btau\b.*sigma",
    "a network's response": r"\bs[12][12]\b|(return|insertion).loss|transfer.function|frequency.response",
}
INTERFEROMETER, BY_PRODUCT = "an interferometer's phase", "another quantity"
FOREIGN = {
    **OTHER_NOISES,
    **NO_SPECTRA,
    INTERFEROMETER: r"\bopd\b|path.(length.)?(difference|imbalance|mismatch)",
    BY_PRODUCT: r"jitter|integrated|cumulative|noise.figure|linewidth|^spurs?\b|^gain\b",
}


def quantities(text: str) -> tuple[str, ...]:
    return tuple(name for name, form in (PHASE_NOISE | FOREIGN).items() if re.search(form, plain(text), re.I))
