"""How good `calibrate` is: a receiver's MSE on the learned model, and the honesty of the standard errors."""

import dataclasses

import jax
import numpy as np

import pnjax

TRUTH = {"k0": 2e-4, "k2": 5e-6, "k3": 1e-6}
LINK = pnjax.Link(pnjax.PowerLaw(**TRUTH), pnjax.qam(16), pnjax.uniform_pilots(101, spacing=20))
MSE_FITS, ERROR_FITS = 3, 50


def fits(given: str, snr_db: float, num_blocks: int, count: int) -> list:
    found = []
    for seed in range(1, count + 1):
        blocks = jax.device_get(pnjax.transmit(jax.random.key(seed), LINK, snr_db, num_blocks))
        known = blocks.symbols if given == "all symbols" else blocks.pilots
        points = LINK.constellation if given == "pilots and constellation" else None
        found.append(pnjax.calibrate(blocks.received, known, points))
    return found


def mse(fresh: pnjax.Blocks, oscillator: pnjax.Oscillator, noise_variance: float) -> float:
    link = dataclasses.replace(LINK, oscillator=oscillator)
    phase = pnjax.receive(pnjax.MAP(), link, fresh.received, fresh.pilots, noise_variance, rounds=3).phase
    return float(np.mean(np.angle(np.exp(1j * np.asarray(phase - fresh.phase))) ** 2))


def main() -> None:
    for snr_db in (20.0, 10.0):
        truth = TRUTH | {"noise_variance": 10 ** (-snr_db / 10)}
        fresh = pnjax.transmit(jax.random.key(0), LINK, snr_db, 4000)
        least = mse(fresh, LINK.oscillator, truth["noise_variance"])
        for given in ("all symbols", "pilots", "pilots and constellation"):
            learned = fits(given, snr_db, 1000, MSE_FITS)
            loss = max(mse(fresh, fit.oscillator, fit.noise_variance) for fit in learned) / least - 1
            scores = [
                [(fit.estimates[name] - truth[name]) / fit.standard_errors[name] for name in truth]
                for fit in fits(given, snr_db, 100, ERROR_FITS)
            ]
            print(
                f"{snr_db:g} dB, {given}: worst MSE loss {loss:.2%}; "
                f"within two errors {np.mean(np.abs(scores) < 2):.1%}; "
                f"mean miss in errors of {', '.join(truth)} {np.mean(scores, axis=0).round(2)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
