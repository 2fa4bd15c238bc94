from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import pymc_lca as lca
from pymc_lca.plots.estimates import _ratio_ticks
from pymc_lca.plots.style import wrapped
from pymc_lca.results.trees import build_result, groups_of
from tests.plots.extremes import INCOME, N_PEOPLE, made_up_fit, wandering


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return made_up_fit(3, 5)


@pytest.fixture(scope="module")
def raw():
    return wandering(5, most=4)


def series(ax):
    return {line.get_label(): line for line in ax.lines if line.get_label().isdigit()}


def assert_readable(figure):
    """Nothing leaves the figure, and no two row labels touch."""
    figure.draw_without_rendering()
    drawn, page = figure.get_tightbbox(), figure.bbox_inches
    assert (drawn.min >= -0.01).all()
    assert (drawn.max <= page.max + 0.01).all()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert not any(upper.overlaps(lower) for upper, lower in pairwise(boxes))


def test_profiles_draw_the_table(fit):
    ax = lca.plot_profiles(fit, ["_q2", "_q0"], ci_prob=0.5).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["_q2 = Yes", "_q0", *INCOME]
    rows = [("_q2", "Yes", 1), *(("_q0", level, 1) for level in INCOME)]
    table = lca.item_profiles(fit, ci_prob=0.5).loc[rows]
    np.testing.assert_allclose(series(ax)["1"].get_xdata(), table["mean"])
    segments = np.array(ax.collections[1].get_segments())
    np.testing.assert_allclose(segments[:, :, 0], table[["lower", "upper"]])


def test_odds_ratios_draw_the_tables(fit):
    ax = lca.plot_odds_ratios(fit, reference=1).axes[0]
    table = lca.membership_odds_ratios(fit, 1)["odds_ratio"]
    assert list(series(ax)) == ["0", "2"]
    np.testing.assert_allclose(series(ax)["2"].get_xdata(), table.xs(2, level="latent_class"))
    ax = lca.plot_odds_ratios(fit, "direct").axes[0]
    dots = next(line for line in ax.lines if line.get_marker() == "o")
    np.testing.assert_allclose(dots.get_xdata(), lca.direct_odds_ratios(fit)["odds_ratio"])


@pytest.mark.parametrize("limits", [(1 - 1e-7, 1 + 3e-7), (0.7, 3), (0.99, 40), (1e-33, 1e33)])
@pytest.mark.parametrize("most", [3, 7])
def test_ratio_ticks_are_few_and_include_1(limits, most):
    ticks = _ratio_ticks(*limits, most)
    assert 1 in ticks
    assert 2 <= len(ticks) <= most


def test_a_class_has_one_colour_throughout(fit):
    panels = [
        lca.plot_profiles(fit).axes[0],
        lca.plot_odds_ratios(fit).axes[0],
        lca.plot_relabelling(fit).axes[1],
        lca.plot_class_sizes(fit),
    ]
    pairs = {(k, to_hex(line.get_color())) for ax in panels for k, line in series(ax).items()}
    assert len(pairs) == len(dict(pairs)) == len({colour for _, colour in pairs}) == 3


def test_traces_before_relabelling_follow_the_raw_labels(fit):
    before, after = (
        np.array([line.get_ydata() for line in series(ax).values()]).T
        for ax in lca.plot_relabelling(fit).axes
    )
    raw_label = fit["relabelling"]["permutation"].values.reshape(-1, 3)
    np.testing.assert_allclose(after, fit["posterior"]["class_share"].values.reshape(-1, 3))
    np.testing.assert_allclose(np.take_along_axis(before, raw_label, axis=1), after)


def test_the_trace_has_a_panel_for_the_shares_and_for_each_item(fit):
    figure = lca.plot_trace(fit)
    assert len(figure.axes) == 1 + 5
    assert figure.axes[3].get_title("left") == "_q2 = Yes"
    draws = fit["posterior"]["item_prob"].sel(response="_q2=Yes", latent_class=1)
    np.testing.assert_allclose(series(figure.axes[3])["1"].get_ydata(), draws.values.ravel())


def test_class_sizes_add_up_to_everybody(fit, raw):
    groups = groups_of(fit)
    groups["posterior"] = groups["posterior"].drop_vars("allocation")
    for result in fit, raw, build_result(groups):
        sizes = [line.get_ydata() for line in series(lca.plot_class_sizes(result)).values()]
        np.testing.assert_allclose(np.nansum(sizes, axis=0), N_PEOPLE)


def test_count_figures_draw_the_posterior(raw):
    probability = lca.class_count(raw)["probability"]
    np.testing.assert_allclose(
        [b.get_height() for b in lca.plot_class_count(raw).patches], probability
    )
    ends = np.reshape([line.get_ydata()[-1] for line in lca.plot_occupancy(raw).lines], (-1, 4))
    np.testing.assert_allclose(ends.mean(axis=1), probability)
    cells = lca.plot_inclusion(raw).collections[0].get_array()
    np.testing.assert_allclose(cells[:, :-1], lca.inclusion_probabilities(raw, by_count=True).T)
    np.testing.assert_allclose(cells[:, -1], lca.inclusion_probabilities(raw)["probability"])


def test_scree_marks_the_eigenvalues_that_count():
    design = lca.get_design("three_class")
    criterion = lca.eigenvalue_criterion(lca.simulate(design, random_seed=0), design.items)
    every, _, counted = lca.plot_scree(criterion).lines
    np.testing.assert_allclose(every.get_ydata(), criterion.eigenvalues)
    assert len(counted.get_ydata()) == criterion.n_classes - 1


def test_given_axes_are_used(fit, raw):
    figure, axes = plt.subplots(2, 3)
    assert lca.plot_profiles(fit, ax=axes[0]) is figure
    assert [list(series(ax)) for ax in axes[0]] == [["0"], ["1"], ["2"]]
    assert lca.plot_relabelling(fit, ax=axes[1, :2]) is figure
    assert lca.plot_class_count(raw, ax=axes[1, 2]) is axes[1, 2]
    assert plt.get_fignums() == [figure.number]


def test_very_long_labels_keep_what_they_differ_in():
    words = "word " * 100
    labels = wrapped([f"Start {words}{topic} {words}finish" for topic in ("sleep", "pain")])
    assert all(label.startswith("Start word") and label.count("\n") <= 3 for label in labels)
    assert "sleep" in labels[0]
    assert "pain" in labels[1]


@pytest.mark.parametrize(
    ("n_classes", "n_items"), [(2, 5), pytest.param(10, 40, marks=pytest.mark.slow)]
)
def test_long_labels_and_dollars_stay_readable(n_classes, n_items):
    fit = made_up_fit(n_classes, n_items, long=True)
    figure = lca.plot_profiles(fit)
    assert_readable(figure)
    labels = [" ".join(label.get_text().split()) for label in figure.axes[0].get_yticklabels()]
    assert any(label.endswith("number 3 = Yes") for label in labels)
    assert_readable(lca.plot_odds_ratios(fit))
    assert_readable(lca.plot_relabelling(fit, fit["posterior"]["response"].values[2]))
    assert_readable(lca.plot_inclusion(wandering(n_items, long=True, most=n_classes)).figure)


def test_bad_arguments_open_no_figure(fit, raw):
    for draw, message in [
        (lambda: lca.plot_profiles(fit, ["nope"]), "'nope'"),
        (lambda: lca.plot_profiles(raw), "relabel"),
        (lambda: lca.plot_profiles(fit, ax="left"), "1 or 3 Matplotlib Axes"),
        (lambda: lca.plot_odds_ratios(fit, "both"), "'membership' or 'direct'"),
        (lambda: lca.plot_odds_ratios(made_up_fit(1, 2)), "no odds ratios"),
        (lambda: lca.plot_relabelling(fit, "_q9=No"), "response must be"),
        (lambda: lca.plot_inclusion(fit), "select_items"),
        (lambda: lca.plot_scree(fit), "eigenvalue_criterion"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            draw()
    assert not plt.get_fignums()
