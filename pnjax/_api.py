"""The public names of the engine. Each is kept in every later release."""

from pnjax.codes.api import decode, encode
from pnjax.codes.code import Code
from pnjax.codes.decoding.decoder import Decoded, Decoder
from pnjax.codes.dvbs2 import dvbs2_ldpc
from pnjax.codes.link import CodedLink, coded_link, dvbs2_link
from pnjax.codes.nr import nr_ldpc
from pnjax.codes.own import ldpc_code
from pnjax.codes.transmit import CodedBlocks, transmit_coded
from pnjax.errors import InputError, InputWarning
from pnjax.estimators.bps import BPS
from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.estimators.dct import DCT
from pnjax.estimators.ddpll import DDPLL
from pnjax.estimators.eks import EKS
from pnjax.estimators.ep import EP
from pnjax.estimators.grid import Grid
from pnjax.estimators.interp import Interp
from pnjax.estimators.map import MAP
from pnjax.estimators.pll import PLL
from pnjax.estimators.spa import SPA
from pnjax.inference.evidence import Evidence
from pnjax.model.constellations import Constellation, parse_modulation, psk, qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import AR, CarrierOffset, Flicker, Oscillator, PowerLaw, Tabulated, Wiener
from pnjax.model.shaping import shaped
from pnjax.model.sources import draw_phase
from pnjax.model.spectra import Measured, PoleZero
from pnjax.model.synthesiser import Synthesiser
from pnjax.model.transmit import Blocks, transmit
from pnjax.ofdm.channel.fading import Fading
from pnjax.ofdm.channel.tdl import tdl
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.receive import SlotReception, receive_ofdm
from pnjax.ofdm.receivers.own import SlotCorrection, SlotView
from pnjax.ofdm.transmit import Slots, transmit_ofdm
from pnjax.ofdm.transmitter.waveform import OFDM
from pnjax.receiver.api import Estimate, Reception, estimate, receive
from pnjax.receiver.bounds.api import bcrb
from pnjax.receiver.information import gmi
from pnjax.receiver.turbo.api import CodedReception, receive_coded

__all__ = [
    "AR",
    "BPS",
    "DCT",
    "DDPLL",
    "EKS",
    "EP",
    "MAP",
    "OFDM",
    "PLL",
    "SPA",
    "Blocks",
    "CarrierOffset",
    "Code",
    "CodedBlocks",
    "CodedLink",
    "CodedReception",
    "Constellation",
    "Decoded",
    "Decoder",
    "Estimate",
    "Estimator",
    "Evidence",
    "Fading",
    "Fit",
    "Flicker",
    "Grid",
    "InputError",
    "InputWarning",
    "Interp",
    "Link",
    "Measured",
    "OFDMLink",
    "Oscillator",
    "PoleZero",
    "PowerLaw",
    "Reception",
    "Setting",
    "SlotCorrection",
    "SlotReception",
    "SlotView",
    "Slots",
    "Synthesiser",
    "Tabulated",
    "Wiener",
    "bcrb",
    "coded_link",
    "decode",
    "draw_phase",
    "dvbs2_ldpc",
    "dvbs2_link",
    "encode",
    "estimate",
    "gmi",
    "ldpc_code",
    "nr_ldpc",
    "parse_modulation",
    "psk",
    "qam",
    "receive",
    "receive_coded",
    "receive_ofdm",
    "shaped",
    "tdl",
    "transmit",
    "transmit_coded",
    "transmit_ofdm",
    "uniform_pilots",
]  # fmt: skip
