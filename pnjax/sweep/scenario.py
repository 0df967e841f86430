"""A link with its SNRs, and the names that its parts have in tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pnjax.codes.decoding.decoder import Decoder
from pnjax.codes.link import CodedLink, DVBS2Link
from pnjax.codes.specs import parse_decoder
from pnjax.errors import InputError
from pnjax.model.constellations import SquareQAM
from pnjax.model.description import describe
from pnjax.model.link import Link
from pnjax.numerics.node import Node
from pnjax.receiver.turbo import Turbo
from pnjax.sweep.statistics.tally import BlockShape
from pnjax.sweep.store.rows import snr_over_ebn0_db

SNR_LIMITS_DB = (-60.0, 120.0)
SNR_DECIMALS = 9  # so that 0.1 + 0.2 dB and 0.3 dB are one point


def block_shape(link: Link) -> BlockShape:
    message_bits = link.code.k if isinstance(link, CodedLink) else 0
    return BlockShape(link.block_length, link.num_data, link.constellation.bits_per_symbol, message_bits)


def snr_from_ebn0(link: Link, ebn0_db: ArrayLike) -> np.ndarray:
    """Es/N0 in dB for an Eb/N0 in dB, with the energy of the pilots charged to the data bits.

    On a coded link it is charged to the k bits of the message.
    """
    if not link.num_data:
        raise InputError("Eb/N0 has no meaning when every symbol is a pilot; give the SNR instead")
    return np.asarray(ebn0_db, dtype=float) + snr_over_ebn0_db(block_shape(link))


def _pilots_label(link: Link) -> str:
    positions = np.flatnonzero(link.pilot_mask)
    if not len(positions):
        return "none"
    spacing = int(positions[1]) if len(positions) > 1 else link.block_length
    is_uniform = spacing > 0 and np.array_equal(positions, np.arange(0, link.block_length, spacing))
    layout = f"spacing {spacing}" if is_uniform else f"{len(positions)} placed"
    return layout if link.pilot_symbols == "qpsk" else f"{layout}, from the data constellation"


def short_name(node: Node) -> str:
    """Such as `eks:order=4`: the kind, and the plain fields that are not at their defaults."""
    changed = [
        f"{name}={value}"
        for name, value in describe(node).items()
        if name != "kind"
        and isinstance(value, str | int | float)
        and value != getattr(type(node), name, None)
    ]
    return ":".join(filter(None, [type(node).__name__.lower(), ",".join(changed)]))


def turbo_for(link: Link, passes: int | None, decoder: Decoder | str | None) -> Turbo | None:
    """A coded link's receiver, with the defaults for what is None. An uncoded link has none."""
    if not isinstance(link, CodedLink):
        if passes is not None or decoder is not None:
            raise InputError("turbo and decoder are for a coded link; add a code, or leave them out")
        return None
    decoder = parse_decoder(decoder) if isinstance(decoder, str) else decoder
    return Turbo(Turbo.passes if passes is None else passes, Turbo.decoder if decoder is None else decoder)


def _code_labels(link: Link, turbo: Turbo | None) -> dict[str, str]:
    if not isinstance(link, CodedLink) or turbo is None:
        return {}
    usual, given = describe(Decoder(turbo.decoder.rule)), describe(turbo.decoder)
    is_corrected = any(given[name] != usual[name] for name in ("scale", "offset"))
    shown = [
        name for name in given if given[name] != usual[name] or (is_corrected and name in ("scale", "offset"))
    ]
    options = ",".join(f"{name}={given[name]}".lower() for name in shown)
    labels = {"code": link.code.name, "decoder": ":".join(filter(None, [turbo.decoder.rule, options]))}
    if isinstance(link, DVBS2Link):
        labels |= {
            "modulation": link.mode.modulation,
            "pilots": "DVB-S2" if link.mode.pilots else "DVB-S2 header",
        }
    return labels


@dataclass(frozen=True)
class Scenario:
    """A link, its SNRs, and any names (`oscillator`, `modulation`, `pilots`) that the user gave its parts."""

    link: Link
    snr_db: ArrayLike
    labels: Mapping[str, str] = field(default_factory=dict)
    turbo: Turbo | None = None
    """For a coded link."""

    def all_labels(self) -> dict[str, str]:
        constellation = self.link.constellation
        is_qam = isinstance(constellation, SquareQAM)
        return {
            "oscillator": short_name(self.link.oscillator),
            "modulation": f"{constellation.size}{'qam' if is_qam else ' points'}",
            "pilots": _pilots_label(self.link),
            **_code_labels(self.link, self.turbo),
            **self.labels,
        }

    def checked_snrs(self) -> list[float]:
        try:
            values = np.atleast_1d(np.asarray(self.snr_db, dtype=float))
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 1 or not len(values):
            raise InputError("the SNRs are not a list of numbers; give one or more values in dB")
        lowest, highest = SNR_LIMITS_DB
        for value in values:
            if not lowest <= value <= highest:
                raise InputError(
                    f"an SNR is {value:g} dB; keep to the limits of {lowest:g} to {highest:g} dB"
                )
        return list(dict.fromkeys(round(value, SNR_DECIMALS) + 0.0 for value in values.tolist()))
