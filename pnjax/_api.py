"""The public names. Each is kept in every later release."""

from pnjax.errors import InputError, InputWarning
from pnjax.model.constellations import Constellation, psk, qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import AR, Flicker, Oscillator, PowerLaw, Tabulated, Wiener
from pnjax.model.spectra import Measured, PoleZero
from pnjax.model.transmit import Blocks, transmit

__all__ = [n for n in dir() if not n.startswith("_")]
