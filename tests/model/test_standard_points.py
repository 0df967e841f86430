import numpy as np
import pytest

import pnjax
from pnjax.model.constellations import rotational_symmetry
from tests.codes.known import table


def assert_points(name, expected):
    scaled = np.array(expected) / np.mean(np.abs(expected) ** 2) ** 0.5
    assert pnjax.parse_modulation(name).points == pytest.approx(scaled)


def test_nr_follows_the_standards_formula():
    a, b, c, d, e, f = 1 - 2 * pnjax.qam(64).bits.T
    assert_points("NR-64QAM", a * (4 - c * (2 - e)) + 1j * b * (4 - d * (2 - f)))


def test_every_nr_and_dvbs2_point_is_the_tables():
    for name, bits in (("qpsk", "2"), ("16qam", "4"), ("64qam", "6"), ("256qam", "8")):
        assert_points(
            f"nr-{name}", [int(i) + 1j * int(q) for qm, _, i, q in table("nr/qam.txt") if qm == bits]
        )
    for _, family, rate, _, _, *ratios in table("dvbs2/modcods.txt"):
        rows = [row[2:] for row in table("dvbs2/constellations.txt") if row[0] == family]
        points = [float([1, *ratios][int(ring) - 1]) * 1j ** (float(angle) / 90) for ring, angle in rows]
        assert_points(f"dvb-s2-{family}-{rate}" if "APSK" in family else f"dvbs2-{family}", points)


@pytest.mark.parametrize("order", [32, 128, 512])
def test_a_cross_has_its_energy_and_nearly_gray_labels(order):
    cross = pnjax.parse_modulation(f"{order}qam")
    distances = np.abs(cross.points[:, None] - cross.points)
    nearest = np.sort(distances[0])[1]
    assert 4 / nearest**2 == pytest.approx(2 / 3 * (31 * order / 32 - 1))
    assert rotational_symmetry(cross.points) == 4
    neighbours, flips = np.isclose(distances, nearest), (cross.bits[:, None] != cross.bits).sum(axis=-1)
    penalty = np.mean((flips * neighbours).sum(axis=1) / neighbours.sum(axis=1))
    assert penalty == pytest.approx(7 / 6 if order == 32 else 1 + (2 * order) ** -0.5 + 1 / (3 * order))


def test_apsk_asks_for_its_rate():
    assert pnjax.parse_modulation("16apsk-3/4") == pnjax.parse_modulation("dvbs2-16apsk-3/4")
    with pytest.raises(pnjax.InputError, match="3/4, 4/5, 5/6"):
        pnjax.parse_modulation("32apsk")
