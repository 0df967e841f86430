import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr

import pnjax
from pnjax.estimators.references import Perfect
from pnjax.experiments.metrics import count_slips
from tests.plain import FLICKER, counts, draw, mean_and_error, observed, paper_link, wrap


def awgn_rates(qam, snr_db):
    """SER and BER, from the chance that each level is taken for each other one."""
    order, deviation = np.argsort(qam.levels), np.sqrt(10 ** (-snr_db / 10) / 2)
    levels = qam.levels[order]
    edges = np.array([-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf])
    taken = np.diff(ndtr((edges - levels[:, None]) / deviation)) / len(levels)
    wrong_bits = np.bitwise_count(order[:, None] ^ order)
    return 1 - np.trace(taken) ** 2, np.sum(taken * wrong_bits) / np.log2(len(levels))


@pytest.mark.parametrize(("order", "snr_db"), [(4, 6), (16, 14), (1024, 30)])
def test_with_the_phase_known_qam_matches_the_closed_forms(order, snr_db):
    link = paper_link(order=order)
    result, (ser, ber) = counts(link, Perfect(), snr_db, 8192), awgn_rates(link.constellation, snr_db)
    for errors, expected in ((result.symbol_errors, ser), (result.bit_errors / np.log2(order), ber)):
        rate, error = mean_and_error(errors / 95)
        assert rate == pytest.approx(expected, abs=4 * error)


def test_with_the_phase_known_bpsk_matches_the_closed_form():
    link = pnjax.Link(FLICKER, pnjax.psk(2), pnjax.uniform_pilots(101, 20))
    rate, error = mean_and_error(counts(link, Perfect(), 4, 8192).bit_errors / 95)
    assert rate == pytest.approx(ndtr(-np.sqrt(2 * 10**0.4)), abs=4 * error)


def test_a_sweep_counts_what_transmit_and_receive_give():
    link = paper_link()
    blocks, is_data = draw(link, 12.0, 16), ~link.pilot_mask
    out, swept = pnjax.receive(pnjax.MAP(), link, *observed(blocks)), counts(link, pnjax.MAP(), 12.0, 16)
    sent, decided = (link.constellation.bits[np.asarray(x)][:, is_data] for x in (blocks.labels, out.labels))
    loss = np.logaddexp(0, (2 * sent - 1) * np.asarray(out.llrs)[:, is_data]).sum(axis=(1, 2)) / np.log(2)
    assert np.array_equal(swept.symbol_errors, (sent != decided).any(axis=2).sum(axis=1))
    assert np.array_equal(swept.bit_errors, (sent != decided).sum(axis=(1, 2)))
    assert swept.squared_error == pytest.approx((wrap(out.phase - blocks.phase) ** 2).sum(axis=1), rel=1e-2)
    assert swept.information_loss_0 == pytest.approx(loss, rel=1e-2)


@pytest.mark.parametrize(
    ("quarter_turns", "from_zero", "slips"),
    [
        ([0, 0.1, 0.6, 0.4, 0.7, 0], True, 0),
        ([0, 0.5, 1, 1, 0.5, 0], True, 2),
        ([4, 4, 4, 4, 4, 4], True, 0),
        ([1, 1, 1, 1, 1, 1], True, 1),
        ([1, 1, 1, 1, 2, 2], False, 1),
    ],
)
def test_a_slip_is_a_move_that_settles_at_another_lock_point(quarter_turns, from_zero, slips):
    error = jnp.array(quarter_turns)[:, None] * np.pi / 2
    assert count_slips(error, 4, from_zero=from_zero) == slips
