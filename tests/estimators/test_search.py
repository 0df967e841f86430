"""EP on loops with peaking and spurs and between sparse pilots, and the grid receiver that it must match."""

import numpy as np
import pytest
from scipy.special import logsumexp

import pnjax
from tests import links
from tests.plain import FLICKER, draw, llrs, mean_and_error, observed, paper_link, rms

slow = pytest.mark.slow


def assert_at_most(ours, times, theirs):
    excess, error = mean_and_error(ours - times * theirs)
    assert excess <= 2 * error, ours.sum() / theirs.sum()


@pytest.mark.parametrize(
    ("name", "most"),
    [
        pytest.param("spur", 1.1, marks=slow),
        ("sharp peak", 2.7),  # `benchmarks/accuracy.py best` shows what no receiver can beat
        pytest.param("mild peak", 1.3, marks=slow),
        pytest.param("flat loop", 1.3, marks=slow),
        pytest.param("dvb-s2", 1.1, marks=slow),
    ],
)
@pytest.mark.slow
def test_ep_is_near_the_genie_on_hard_links(name, most):
    link, snr_db = links.HARD[name]
    ours, genie = (links.errors(link, e, snr_db, 400_000 // link.block_length) for e in ("ep", "genie"))
    assert_at_most(ours, most, genie)


@slow
@pytest.mark.parametrize("seed", [0, 2, 3, 7])
def test_ep_is_never_much_worse_than_grid_or_map(seed):
    _, link, snr_db = links.random_link(seed)
    for offset in (-3, 1):
        ours = links.errors(link, "ep", snr_db + offset, 256)
        for rival in ("grid", "map"):
            assert_at_most(ours, 1.05, links.errors(link, rival, snr_db + offset, 256))


@slow
def test_ep_does_not_lock_on_an_alias_of_the_pilots_frequency():
    link = paper_link(length=401, spacing=40)
    blocks = draw(link, 14.0, 32)
    first_slopes = np.linspace(-0.085, 0.085, 32)[:, None] - np.diff(blocks.phase[:, :41:40]) / 40
    drift = first_slopes * np.arange(401)
    out = pnjax.receive(pnjax.EP(), link, blocks.received * np.exp(1j * drift), *observed(blocks)[1:])
    assert max(rms(error) for error in out.phase - blocks.phase - drift) < 0.15


def plain_grid(link, received, pilots, noise, size, variance):
    """Each symbol's log posteriors, from a dense forward-backward pass."""
    phases = 2 * np.pi * (np.arange(size) - size // 2) / size
    transition = np.exp(-(np.angle(np.exp(1j * (phases[:, None] - phases))) ** 2) / (2 * variance))
    points = np.where(link.pilot_mask[:, None], pilots[:, None], link.constellation.points)
    # The grid's rounding is so much more noise.
    noise = noise + np.abs(received[:, None, None]) ** 2 * (2 * np.pi / size) ** 2 / 6
    scores = -(np.abs(received[:, None, None] - points[..., None] * np.exp(1j * phases)) ** 2) / noise
    likelihoods = np.exp(scores).sum(axis=1)

    def messages(rows):
        found = [np.ones(size)]
        for row in rows[:-1]:
            found.append(transition @ (found[-1] * row) / (found[-1] @ row))
        return np.array(found)

    others = messages(likelihoods) * messages(likelihoods[::-1])[::-1]
    return logsumexp(scores + np.log(others + 1e-300)[:, None], axis=2)


@pytest.mark.parametrize("modulation", ["16qam", pytest.param("8psk", marks=slow)])
def test_the_grid_receiver_is_the_plain_forward_backward_pass(modulation):
    link = pnjax.Link(FLICKER, modulation, pnjax.uniform_pilots(41, 20))
    blocks = draw(link, 9.0, 4)
    out = pnjax.receive(pnjax.Grid(phases=64, variance=0.01), link, *observed(blocks))
    for received, pilots, ours in zip(blocks.received, blocks.pilots, np.asarray(out.llrs), strict=True):
        scores = plain_grid(link, received, pilots, blocks.noise_variance, 64, 0.01)[~link.pilot_mask]
        expected = np.array([llrs(link.constellation.bits, row) for row in scores])
        assert ours[~link.pilot_mask] == pytest.approx(expected, abs=0.02, rel=0.01)


@slow
def test_the_grid_receiver_tunes_itself_to_a_drifting_phase():
    link = paper_link(order=4, length=501, spacing=500)
    tuned, narrow = (links.errors(link, name, 10, 256) for name in ("grid", "grid:variance=0.002"))
    assert tuned.sum() < narrow.sum() / 3


@pytest.mark.parametrize(("options", "cause"), [({"phases": 2}, "from 4"), ({"variance": 0}, "above 0")])
def test_bad_grid_options_are_refused(options, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        pnjax.Grid(**options)
