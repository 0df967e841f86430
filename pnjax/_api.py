"""The public names of the engine. Each is kept in every later release."""

from pnjax.errors import InputError, InputWarning
from pnjax.estimators.bps import BPS
from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.estimators.dct import DCT
from pnjax.estimators.eks import EKS
from pnjax.estimators.ep import EP
from pnjax.estimators.map import MAP
from pnjax.estimators.pll import PLL
from pnjax.estimators.spa import SPA
from pnjax.inference.evidence import Evidence
from pnjax.model.constellations import Constellation, psk, qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import AR, Flicker, Oscillator, PowerLaw, Tabulated, Wiener
from pnjax.model.spectra import Measured, PoleZero
from pnjax.model.transmit import Blocks, transmit
from pnjax.receiver.api import Estimate, Reception, estimate, receive
from pnjax.receiver.bounds import bcrb

__all__ = [
    "AR",
    "BPS",
    "DCT",
    "EKS",
    "EP",
    "MAP",
    "PLL",
    "SPA",
    "Blocks",
    "Constellation",
    "Estimate",
    "Estimator",
    "Evidence",
    "Fit",
    "Flicker",
    "InputError",
    "InputWarning",
    "Link",
    "Measured",
    "Oscillator",
    "PoleZero",
    "PowerLaw",
    "Reception",
    "Setting",
    "Tabulated",
    "Wiener",
    "bcrb",
    "estimate",
    "psk",
    "qam",
    "receive",
    "transmit",
    "uniform_pilots",
]
