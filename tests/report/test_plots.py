"""The Matplotlib figures hold the model's numbers, and users' names as text."""

from xml.etree import ElementTree

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from mixscale import InputError, KPrototypes
from mixscale.report import plots
from mixscale.report.figures import new_figure, plain, to_svg


def texts(figure):
    return {text.strip("\n \N{ZERO WIDTH SPACE}") for text in svg_text(figure)}


def svg_text(figure):
    return ElementTree.fromstring(to_svg(figure)).itertext()


@pytest.fixture(scope="module")
def model(awkward_names):
    return KPrototypes([2, 3], random_state=0).fit(awkward_names)


def test_figures_hold_the_fitted_numbers(model, awkward_names):
    bars = plots.plot_sizes(model).axes[0].patches
    assert [bar.get_width() for bar in bars] == np.bincount(model.labels_).tolist()
    curve = plots.plot_selection(model).axes[0].lines[0]
    assert curve.get_ydata().tolist() == model.selection_.scores
    dots = plots.plot_map(model, awkward_names).axes[0].collections[0]
    is_left = dots.get_offsets()[:, 0] < 0.5
    assert is_left.sum() == 30
    assert len(np.unique(dots.get_facecolors()[is_left], axis=0)) == 1


@pytest.mark.filterwarnings("error")
def test_names_stay_text(model, awkward_names):
    assert texts(plots.plot_ranking(model)) >= set(awkward_names)
    assert texts(plots.plot_distributions(model, awkward_names)) >= set(awkward_names)
    figure, axes = new_figure()
    axes.plot([0, 1], label=plain("_hidden\x00"))
    axes.legend()
    assert "_hidden" in texts(figure)


def test_misuse_is_named(model, awkward_names):
    with pytest.raises(InputError, match="pass the fitted table"):
        plots.plot_map(model, awkward_names[:10])
    with pytest.raises(InputError, match="absent"):
        plots.plot_distributions(model, awkward_names, ["absent"])
    with pytest.raises(InputError, match="was given"):
        plots.plot_selection(KPrototypes(2, random_state=0).fit(awkward_names))
    with pytest.raises(NotFittedError):
        plots.plot_sizes(KPrototypes())
