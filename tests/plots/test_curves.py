from functools import partial

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import pnjax
from pnjax.plots.curves import curves_figure, save_curves
from tests.sweep.synthetic import rows_with

CURVE = {14: 1e-3, 10: 1e-1, 12: 1e-2}
plot_ser, plot_mse = (partial(curves_figure, quantity=name) for name in ("ser", "mse"))


def legend_of(figure):
    legend = figure.axes[0].get_legend() or figure.legends[0]
    return [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize(("ebn0", "abscissa"), [(False, [10, 12, 14]), (True, [4, 6, 8])])
def test_points_and_intervals_are_drawn_where_they_are(ebn0, abscissa):
    (axes,) = plot_ser(rows_with("map", CURVE), ebn0=ebn0).axes
    line, _, (bars,) = axes.containers[0]
    assert axes.get_yscale() == "log"
    assert ("E_b" in axes.get_xlabel()) == ebn0
    np.testing.assert_allclose(line.get_xydata(), np.c_[abscissa, [1e-1, 1e-2, 1e-3]])
    np.testing.assert_allclose(
        [bar[:, 1] for bar in bars.get_segments()], np.outer([1e-1, 1e-2, 1e-3], [0.5, 2])
    )


def test_no_errors_is_drawn_as_an_upper_limit_off_the_curve():
    figure = plot_ser(rows_with("map", CURVE | {16: 0.0, 18: None}))
    (axes,) = figure.axes
    (limit,) = (line for line in axes.lines if line.get_fillstyle() == "none" and len(line.get_xdata()))
    assert limit.get_xydata().tolist() == [[16, 3e-5]]
    assert list(axes.containers[0][0].get_xdata()) == [10, 12, 14]
    assert legend_of(figure) == ["map", "no errors: upper limit"]


def test_the_mse_plot_has_both_bounds_once_and_no_curve_for_a_known_phase():
    rows = rows_with("map", CURVE) + rows_with("perfect", CURVE, mse=0.0, mse_low=0.0, mse_high=0.0)
    figure = plot_mse(rows)
    assert legend_of(figure) == ["map", "BCRB, pilots known", "BCRB, all symbols known"]
    (bound,) = (
        line for line in figure.axes[0].lines if line.get_linestyle() == "--" and len(line.get_xdata())
    )
    np.testing.assert_allclose(bound.get_ydata(), 10 ** np.array([-2, -2.2, -2.4]) / 3)


def test_an_overlay_names_curves_by_what_differs():
    dense = rows_with("map", CURVE, scenario="b", modulation="64qam")
    assert legend_of(plot_ser({"old": rows_with("map", CURVE), "new": dense})) == [
        "old, map, 16qam",
        "new, map, 64qam",
    ]


def test_labels_stay_text_and_an_empty_figure_is_not_written(tmp_path):
    rows = rows_with(r"_$\nonsense{$", {0: None, 2: None}, oscillator="$^$.csv")
    assert "nonsense" in legend_of(plot_mse(rows))[0]
    assert [path.name for path in save_curves(rows, tmp_path)] == ["mse.png", "mse.pdf"]
    assert (tmp_path / "mse.png").read_bytes().startswith(b"\x89PNG")


def test_plot_sweep_makes_a_figure_that_a_notebook_shows():
    axes = pnjax.plot_sweep(iter(rows_with("map", CURVE)))
    assert pyplot.fignum_exists(axes.figure.number) and axes.get_ylabel() == "Symbol error rate"
    np.testing.assert_allclose(axes.containers[0][0].get_xydata()[:, 1], [1e-1, 1e-2, 1e-3])
    pyplot.close(axes.figure)


def test_plot_sweep_adds_to_the_users_axes():
    axes = Figure().subplots()
    axes.plot([10, 14], [0.1, 0.01], label="measured")
    for name in ("map", "ep"):
        assert pnjax.plot_sweep(rows_with(name, CURVE | {16: 0.0}), axes) is axes
    assert sorted(legend_of(axes.figure)) == ["ep", "map", "measured", "no errors: upper limit"]
    assert len({bars[0].get_color() for bars in axes.containers}) == 2


def test_plot_sweep_draws_the_mse_where_there_is_no_data():
    assert "MSE" in pnjax.plot_sweep(rows_with("map", {0: None}), Figure().subplots()).get_ylabel()


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ([], {}, "no sweep rows"),
        ("run", {}, "load_sweep"),
        (None, {}, "no sweep rows"),
        (rows_with("map", CURVE), {"quantity": "sre"}, "did you mean 'ser'"),
        (rows_with("map", CURVE), {"ax": Figure()}, "one matplotlib Axes"),
    ],
)
def test_plot_sweep_refuses_bad_input(rows, options, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        pnjax.plot_sweep(rows, **options)


@pytest.mark.parametrize("oscillators", [4, 7, 20])
def test_no_two_curves_share_a_colour_and_a_known_phase_is_drawn_once(oscillators):
    rows = [
        row
        for number in range(oscillators)
        for name in ("MAP", "EP", "Perfect")
        for row in rows_with(
            name.lower(), CURVE, algorithm=name, scenario=str(number), oscillator=f"part {number}"
        )
    ]
    figure = plot_ser(rows)
    assert len({bars[0].get_color() for bars in figure.axes[0].containers}) == 2 * oscillators + 1
    assert [label for label in legend_of(figure) if "perfect" in label] == ["perfect"]


def test_a_known_phase_keeps_a_curve_for_each_channel():
    links = [
        {"modulation": "64qam"},
        {"_channel": "other points"},
        {"pilots": "spacing 5", "ebn0_db": 1.0},
        {},
    ]
    rows = [
        row
        for n, link in enumerate(links)
        for row in rows_with("perfect", {10: 0.1}, algorithm="Perfect", scenario=str(n), **link)
    ]
    assert [len(plot_ser(rows, ebn0=ebn0).axes[0].containers) for ebn0 in (False, True)] == [3, 4]
