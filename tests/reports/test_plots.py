"""What is drawn is measured in pixels, against the scale bar on the same plot."""

import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import EllipseCollection
from matplotlib.quiver import Quiver
from matplotlib.text import Text

import frames
from frames.geodesy.ellipsoid import GRS80, horizon
from frames.reports import common, present
from frames.reports.document import Bars, Correlations, Document
from frames.reports.plots import figures as plots

matplotlib.use("agg")

# 10 by 2 mm with the long axis 30 degrees east of north, and a vector of 5 mm at 120 degrees.
ALONG, ACROSS = np.array([0.5, 0.75**0.5, 0]), np.array([0.75**0.5, -0.5, 0])
LOCAL = 0.010**2 * np.outer(ALONG, ALONG) + 0.002**2 * np.outer(ACROSS, ACROSS)
VECTOR = 0.005 * ACROSS
PLACES = np.array([[10.0, 60.0, 0], [10.2, 60.1, 0]])


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def in_form(form):
    if form == "geocentric":
        turn = horizon(PLACES[:, 0], PLACES[:, 1])
        covariance, velocities = turn.mT @ LOCAL @ turn, VECTOR @ turn
        coordinates = GRS80.geocentric(PLACES)
        return frames.Points("AB", coordinates, covariance=covariance, velocities=velocities)
    options = {"covariance": [LOCAL] * 2, "velocities": VECTOR}
    if form == "geographic":
        return frames.Points("AB", PLACES, form=form, **options)
    return frames.Points("AB", [[0, 0, 0], [900, 700, 0]], **options).with_axes(form)


def pixels_per_metre(figure):
    bars = figure.findobj(lambda artist: artist.get_gid() == "scale")
    texts = [re.fullmatch(r"(\S+) mm, (\w+)", text.get_text()) for text in figure.findobj(Text)]
    return {
        text[2]: np.ptp(bar.get_transform().transform(bar.get_xydata())[:, 0])
        / float(text[1])
        * 1e3
        for bar, text in zip(bars, filter(None, texts), strict=True)
    }


@pytest.mark.parametrize("form", ["en", "ne", "sw", "geographic", "geocentric"])
def test_ellipses_and_vectors_have_their_true_size_and_bearing(form):
    figure = in_form(form).plot()
    figure.canvas.draw()
    scales = pixels_per_metre(figure)
    (ellipses,) = figure.findobj(EllipseCollection)
    shape = ellipses.get_transforms()[0][:2, :2] / scales["ellipses"]
    np.testing.assert_allclose(shape @ shape.T, LOCAL[:2, :2], rtol=1e-6)
    (arrows,) = figure.findobj(Quiver)
    ends = figure.axes[0].transData.transform([[0, 0], [arrows.U[0], arrows.V[0]]])
    # Matplotlib holds an aspect to half a percent.
    np.testing.assert_allclose((ends[1] - ends[0]) / scales["vectors"], VECTOR[:2], rtol=5e-3)


def test_a_network_across_the_180th_meridian_stays_together():
    points = frames.Points("AB", [[179.9, -17.0], [-179.9, -17.1]], form="geographic")
    assert np.ptp(points.plot().axes[0].get_xlim()) < 1


def test_a_large_plan_says_what_it_leaves_out_and_stays_small():
    places = np.random.default_rng(2).uniform(0, 1e4, (20_000, 2))
    image = plots.svg(common.points_figure(frames.Points(None, places, sigmas=0.01), "Plan"))
    assert b"of 20,000 points" in image
    assert len(image) < 2_000_000


def test_names_stay_text_in_a_plot():
    names = ["$x^$", "<b>&", "東京"]
    figure = common.points_figure(frames.Points(names, [[0, 0], [1, 0], [0, 1]]), "Plan")
    assert set(names) <= set(ElementTree.fromstring(plots.svg(figure)).itertext())


@pytest.mark.parametrize(
    "coordinates", [[[5.0, 5.0]], [[0, 0], [0, 9]], [[1, np.nan], [2, np.nan]], [1.0, 2.0]]
)
def test_degenerate_networks_are_drawn_without_warnings(coordinates, tmp_path, recwarn):
    points = frames.Points(None, np.ma.masked_invalid(coordinates), sigmas=0.01)
    present.save_figure(points, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert not recwarn.list


def test_several_plots_share_a_file_and_an_unknown_format_is_refused(tmp_path):
    figures = [Bars("Heights", "AB", np.ones(2), "mm"), Correlations("Pairs", "xy", np.eye(2))]
    document = Document("Title", "", None, [], figures)
    plots.save(document, tmp_path / "plot.svg")
    assert {"Heights", "Pairs"} <= set(
        ElementTree.parse(tmp_path / "plot.svg").getroot().itertext()
    )
    with pytest.raises(frames.InputError, match=r"cannot draw to \.doc; use \.png"):
        plots.save(document, tmp_path / "plot.doc")
