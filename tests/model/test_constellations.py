import numpy as np
import pytest

import pnjax
from pnjax.model.constellations import parse_modulation, rotational_symmetry

GRAY = [pnjax.qam(4**power) for power in range(1, 7)] + [pnjax.psk(order) for order in (2, 4, 8, 64)]


@pytest.mark.parametrize("constellation", GRAY, ids=lambda c: f"{type(c).__name__}{c.size}")
def test_energy_is_one_and_neighbours_differ_by_one_bit(constellation):
    points, bits = constellation.points, constellation.bits
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    for index in range(0, len(points), 1 + len(points) // 100):
        distances = np.abs(points - points[index])
        neighbours = np.isclose(distances, np.sort(distances)[1])
        assert np.all((bits[neighbours] != bits[index]).sum(axis=1) == 1)


def test_own_points_are_scaled_and_keep_their_order():
    assert pnjax.Constellation([3, -3, 3j]).points == pytest.approx([1, -1, 1j])


@pytest.mark.parametrize(("name", "folds"), [("16-QAM", 4), ("8psk", 8), ("bpsk", 2), ("QPSK", 4)])
def test_names_and_symmetry(name, folds):
    assert rotational_symmetry(parse_modulation(name).points) == folds


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: pnjax.qam(32), "4, 16, 64"),
        (lambda: pnjax.qam(16384), "limit"),
        (lambda: pnjax.Constellation([1, 1]), "all different"),
        (lambda: parse_modulation("16qma"), "did you mean '16qam'"),
        (lambda: pnjax.uniform_pilots(101, 0), "pilot spacing"),
        (lambda: pnjax.uniform_pilots(2**21, 20), "limit"),
        (lambda: pnjax.Link(pnjax.Wiener(), pnjax.qam(4), [0, 20, 40]), "one boolean"),
        (lambda: pnjax.Link([1e-3], pnjax.qam(4), [True, False]), "Tabulated"),
    ],
)
def test_a_bad_link_is_refused(build, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        build()
