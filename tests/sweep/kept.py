"""The sweeps whose folders releases wrote into fixtures/format_2 and on. Those are never written again."""

from pathlib import Path

FOLDERS = Path(__file__).parent / "fixtures" / "format_2"
_EVERY_ESTIMATOR = "map eks dct pll spa ep bps grid genie perfect"
COMMANDS = {
    "uncoded": "--snr 14 --blocks 100 "
    + " ".join(f"--estimator {name}" for name in _EVERY_ESTIMATOR.split()),
    "long": "--modulation 8psk --pilot-symbols data --block-length 1201 --snr 12 --blocks 8 --estimator eks",
    "nr": "--code nr:k=120,n=240 --modulation nr-qpsk --oscillator wiener:variance=3e-2 --snr 4 --blocks 100 "
    "--estimator eks:order=0 --rounds 1 --turbo 3 --decoder sum-product --decoder min-sum",
    "dvbs2": "--code dvbs2:modcod=qpsk-1/2,frame=short --snr 0.3 --blocks 8 --estimator perfect --turbo 1",
    "rare": "--rare --oscillator wiener:variance=1e-4 --modulation qpsk --block-length 9 --pilot-spacing 8 "
    "--snr 15 --relative-width 0.6 --estimator perfect --precision float64",
    "perfect": "--snr 10 --blocks 64 --estimator perfect",
    "ofdm": "--waveform ofdm:prb=8 --carrier 60G --modulation nr-64qam --snr 22 --blocks 16 --estimator map "
    "--estimator cpe",
    "dft-s-ofdm": "--waveform dft-s-ofdm:prb=8 --modulation nr-64qam --snr 22 --blocks 16 --estimator linear",
}
KEPT = [path for path in sorted(FOLDERS.parent.glob("format_[2-9]/*")) if path.name in COMMANDS]


def arguments(name, out):
    return ["sweep", *COMMANDS[name].split(), "--no-plots", "--out", str(out)]
