"""Learning a power-law oscillator and the noise variance from received blocks."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Num

from pnjax.errors import InputError, unknown_name
from pnjax.learning import likelihood
from pnjax.learning.likelihood import RESOLVED_IN_ERRORS, PseudoMeasurements, likelihood_slope
from pnjax.learning.segments import TERMS, Segments, cut_segments, first_track
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import PowerLaw
from pnjax.numerics.arrays import is_traced
from pnjax.receiver import inputs

PARAMETERS = (*TERMS, "noise_variance")
FEWEST_SYMBOLS = 20
_MAX_PASSES = 30
_SPREADING_PASSES = 6
_SETTLED_IN_ERRORS, _SETTLED_WITH_DATA = 0.05, 0.3
# Correlations that confound two estimates: when one of them is unresolved, and in any case.
_CORRELATED, _INSEPARABLE = 0.5, 0.99
_MOST_CAVITY_VARIANCE = 0.25  # rad²
_MOST_SYMBOL_ERRORS = 1e-3


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns. Print it for a report.

    Attributes:
        oscillator: the `PowerLaw` to give a receiver.
        noise_variance: σ².
        estimates: each fitted term and "noise_variance" by name, in the units of `PowerLaw`.
        standard_errors: of those: the larger of Fisher's and the one from the scatter between blocks. One is
            infinite where the data say nothing of that term on its own.
        unresolved: the terms within two standard errors of zero.
        confounded: the pairs that the data cannot tell apart: their estimates correlate below -0.5 while one
            is unresolved, or below -0.99.
        converged: whether the fit settled.
        notes: every reservation about the result, in words.
    """

    oscillator: PowerLaw
    noise_variance: float
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    unresolved: tuple[str, ...]
    confounded: tuple[tuple[str, str], ...]
    converged: bool
    notes: tuple[str, ...]

    def __str__(self) -> str:
        errors = self.standard_errors
        lines = [f"{name} = {value:.4g} ± {errors[name]:.2g}" for name, value in self.estimates.items()]
        return "\n".join([*lines, *self.notes])


class _Maximum(NamedTuple):
    parameters: np.ndarray
    sites: list[PseudoMeasurements]
    information: np.ndarray
    scores: np.ndarray
    cavity_variance: float
    symbol_error_rate: float
    converged: bool


def _checked_blocks(received: ArrayLike, known_symbols: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    if is_traced(received, known_symbols):
        raise InputError("calibrate iterates until it has converged, so call it outside jit, vmap and grad")
    with jax.enable_x64(True):
        batch = inputs.batch_of("received", received)._replace(dtype=np.dtype(float))
        samples, symbols = (
            np.broadcast_to(inputs.checked_symbols(name, value, batch), batch.shape)
            for name, value in (("received", received), ("known_symbols", known_symbols))
        )
    return samples.reshape(-1, batch.shape[-1]), symbols.reshape(-1, batch.shape[-1])


def _first_guess(segments: list[Segments], tracks: list[np.ndarray], fitted: list[int]) -> np.ndarray:
    """The radial noise, and terms that share the steps of the first tracks equally."""
    radial = np.concatenate([(np.abs(part.received) - np.abs(part.symbols)).ravel() for part in segments])
    noise_variance = max(2 * np.mean(radial**2), inputs.MIN_NOISE_VARIANCE)
    step = np.mean([np.var(np.diff(track)) for track in tracks]) + 1e-3 * noise_variance
    unit_steps = np.mean([part.prior.covariances[:, 1, 1] for part in segments], axis=0)
    guess = np.append(step / unit_steps / len(TERMS), noise_variance)
    return np.where(np.isin(np.arange(len(guess)), fitted), guess, 0)


def _maximise(
    segments: list[Segments], sites: list[PseudoMeasurements], start: np.ndarray, fitted: list[int]
) -> _Maximum:
    """Fisher scoring over the parameters with these indices. The others stay at zero."""
    parameters = start.copy()
    tolerance = _SETTLED_IN_ERRORS if segments[0].points is None else _SETTLED_WITH_DATA
    settled_passes = 0
    for done in range(_MAX_PASSES):
        damping = min(0.9, 4 / (done + 1))  # ever smaller, so that an ambiguous run cannot swing for good
        pairs = zip(segments, sites, strict=True)
        slopes = [likelihood_slope(part, parameters, own, damping) for part, own in pairs]
        sites = [slope.sites for slope in slopes]
        scores = np.concatenate([slope.scores for slope in slopes])[:, fitted]
        information = np.sum([slope.information for slope in slopes], axis=0)[np.ix_(fitted, fitted)]
        if not (np.isfinite(scores).all() and np.isfinite(information).all()):
            raise InputError("no phase track fits these blocks; check that known_symbols are what was sent")
        least_noise = max(parameters[-1] / 2, inputs.MIN_NOISE_VARIANCE)
        target = likelihood.scoring_step(parameters[fitted], scores.sum(axis=0), information, least_noise)
        step = target - parameters[fitted]
        parameters[fitted] += step
        settled_passes = settled_passes + 1 if abs(step @ information @ step) < tolerance**2 else 0
        if settled_passes == 2:
            break
    cavity_variance = float(np.median(np.concatenate([slope.cavity_variance for slope in slopes])))
    error_rate = sum(slope.symbol_errors for slope in slopes) / sum(part.symbols.size for part in segments)
    return _Maximum(parameters, sites, information, scores, cavity_variance, error_rate, settled_passes == 2)


def _fit_with_data(
    whole: list[Segments], known: list[Segments], peak: _Maximum, fitted: list[int]
) -> _Maximum:
    """Goes on from the fit to the known symbols, whose lock spreads outward through the data."""
    span = max(part.places.max() for part in known + whole) + 1
    known_sites = np.full((2, span), likelihood.LEAST_PRECISION)
    for part, sites in zip(known, peak.sites, strict=True):
        known_sites[:, part.places] = sites
    starts = [PseudoMeasurements(*known_sites[:, part.places]) for part in whole]
    for _ in range(_SPREADING_PASSES):
        begun = zip(whole, starts, strict=True)
        starts = [likelihood_slope(part, peak.parameters, own, 1.0).sites for part, own in begun]
    return _maximise(whole, starts, peak.parameters, fitted)


def _errors(peak: _Maximum) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors and the correlations."""
    covariance = likelihood.inverse(peak.information)
    variances = np.diag(covariance)
    # The scatter between runs widens the errors when the model is wrong. It never narrows them, since a
    # few runs may agree by luck.
    scatter = np.sum(((peak.scores - peak.scores.mean(axis=0)) @ covariance) ** 2, axis=0)
    is_singular = variances * np.diag(peak.information) > 1e-3 / likelihood.RIDGE
    errors = np.where(is_singular, np.inf, np.sqrt(np.maximum(variances, scatter)))
    return errors, covariance / np.sqrt(np.outer(variances, variances))


def _confounded(names: list[str], unresolved: list[str], correlations: np.ndarray) -> list[tuple[str, str]]:
    return [
        (first, second)
        for (row, first), (column, second) in itertools.combinations(enumerate(names), 2)
        if -correlations[row, column] > (_CORRELATED if {first, second} & {*unresolved} else _INSEPARABLE)
    ]


def _scale_notes(samples: np.ndarray, symbols: np.ndarray, noise_variance: float) -> list[str]:
    """The fit takes the gain as 1, and would read any other as noise."""
    known = symbols != 0
    power = np.abs(symbols[known]) ** 2
    excess = np.abs(samples[known]) ** 2 - power - noise_variance
    if abs(excess.mean()) < max(5 * excess.std() / np.sqrt(len(excess)), 0.005 * power.mean()):
        return []
    ratio = 1 + excess.mean() / (power.mean() + noise_variance)
    return [
        f"the samples have {ratio:.3g} times the power that the fit expects; "
        "scale them to a gain of 1, and check that known_symbols are what was sent"
    ]


def _fit_notes(peak: _Maximum) -> list[str]:
    notes = []
    if not peak.converged:
        notes.append("the fit did not settle; give more known symbols in a block, or a higher SNR")
    if peak.cavity_variance > _MOST_CAVITY_VARIANCE:
        notes.append(
            "the phase is hard to follow from one known symbol to the next, which can bias the fit; "
            "give closer pilots, or a higher SNR"
        )
    if peak.symbol_error_rate > _MOST_SYMBOL_ERRORS:
        notes.append(
            f"about {peak.symbol_error_rate:.1%} of the symbols are mistaken, which can bias the estimates "
            "by more than their standard errors; leave out the constellation to avoid that"
        )
    return notes


def _unresolved_note(name: str, value: float, error: float) -> str:
    if np.isinf(error):
        return f"{name} cannot be found from so few known symbols in a block; give more, or fit fewer terms"
    return f"{name} cannot be told from zero; it is below about {value + RESOLVED_IN_ERRORS * error:.2g}"


def calibrate(
    received: Num[ArrayLike, "*batch K"],
    known_symbols: Num[ArrayLike, "*#batch K"],
    constellation: AnyConstellation | str | Num[ArrayLike, " points"] | None = None,
    *,
    symbol_rate: float = 1.0,
    cutoff: float = 1e-6,
    terms: Sequence[str] = TERMS,
    frequency_offset: bool = False,
) -> Calibration:
    """Learn S(f) = k0 + k2/f² + k3/f³ and the noise variance by maximum marginal likelihood.

    It works in float64 on the host, at a cost linear in the number of symbols used.

    Args:
        received: independent blocks of shape (..., K), at a gain of 1.
        known_symbols: what was sent, and zero where that is unknown: training symbols, or pilots in place.
        constellation: that of the unknown symbols, which are then used too. Pilots alone say little of
            the phase between them.
        symbol_rate: gives the terms their units, as in `PowerLaw`.
        cutoff: the flicker cutoff in cycles a symbol, which is taken as given.
        terms: those to fit. The others stay at zero.
        frequency_offset: let each block have any carrier offset. It is implied when a block has more
            than 128 symbols to use, as such a block is fitted in pieces.

    Returns:
        A `Calibration`.

    Raises:
        InputError: for under 20 usable symbols, a shaped constellation, traced input, or blocks that no phase
            track fits.

    Example:
        >>> link = pnjax.Link(pnjax.Wiener(1e-3), "qpsk", pnjax.uniform_pilots(100, 1))
        >>> sent = pnjax.transmit(jax.random.key(0), link, 20.0, num_blocks=100)
        >>> fit = pnjax.calibrate(sent.received, sent.symbols, terms=["k2"])
        >>> print(f"{fit.oscillator.acf(1)[0]:.3f} {fit.noise_variance:.3f}")
        0.001 0.010

    References:
        Minka (2001). The phase is integrated out by expectation propagation, and the rest is Fisher scoring.
    """
    template = PowerLaw(symbol_rate=symbol_rate, cutoff=cutoff)
    wanted = [terms] if isinstance(terms, str) else list(terms)
    for term in wanted:
        if term not in TERMS:
            raise unknown_name("term", str(term), TERMS)
    if not wanted:
        raise InputError(f"there is no term to fit; give one or more of {', '.join(TERMS)}")
    samples, symbols = _checked_blocks(received, known_symbols)
    segments = cut_segments(samples, symbols, template.cutoff, frequency_offset)
    if (usable := sum(part.symbols.size for part in segments)) < FEWEST_SYMBOLS:
        raise InputError(
            f"only {usable} known symbols can be used; give {FEWEST_SYMBOLS} or more, with at least "
            f"{3 if frequency_offset else 2} in a block"
        )

    names = [name for name in PARAMETERS if name in wanted or name not in TERMS]
    fitted = [PARAMETERS.index(name) for name in names]
    tracks = [first_track(part) for part in segments]
    sites = list(map(likelihood.first_sites, segments, tracks))
    peak = _maximise(segments, sites, _first_guess(segments, tracks, fitted), fitted)
    if constellation is not None and not symbols.all():
        if (constellation := as_constellation(constellation)).probabilities is not None:
            raise InputError("calibration takes the points as equally likely; give no shaped constellation")
        points = np.asarray(constellation.points)
        whole = cut_segments(samples, symbols, template.cutoff, frequency_offset, points)
        if not whole:
            raise InputError("the pilots are too sparse to lock on the data; leave out the constellation")
        peak = _fit_with_data(whole, segments, peak, fitted)
    spread, correlations = _errors(peak)
    units = (template.symbol_rate ** np.array([-1.0, 1.0, 2.0, 0.0]))[fitted]
    estimates = dict(zip(names, (peak.parameters[fitted] * units).tolist(), strict=True))
    errors = dict(zip(names, (spread * units).tolist(), strict=True))
    levels = {name: estimates[name] for name in names[:-1]}
    unresolved = [name for name in levels if levels[name] < RESOLVED_IN_ERRORS * errors[name]]
    confounded = _confounded(names, unresolved, correlations)

    notes = _scale_notes(samples, symbols, estimates["noise_variance"]) + _fit_notes(peak)
    notes += [_unresolved_note(name, levels[name], errors[name]) for name in unresolved]
    notes += [f"the data cannot tell {first} from {second}" for first, second in confounded]
    if confounded and constellation is None and not symbols.all():
        notes.append("the phase between known symbols is unseen; give the constellation to use the data too")
    if not any(levels.values()):
        # No receiver takes an oscillator without noise, so it gets the least that the data could have shown.
        levels[names[-2]] = units[-2] / np.sqrt(abs(peak.information[-2, -2]))
        notes.append(f"no phase noise shows, so the oscillator has {names[-2]} at the limit of detection")
    oscillator = PowerLaw(**levels, symbol_rate=symbol_rate, cutoff=cutoff)
    diagnostics = tuple(unresolved), tuple(confounded), peak.converged, tuple(notes)
    return Calibration(oscillator, estimates["noise_variance"], estimates, errors, *diagnostics)
