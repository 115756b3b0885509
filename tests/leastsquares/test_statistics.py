"""Limits against printed tables and SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from frames.leastsquares import statistics


def test_baardas_levels():
    assert statistics.w_critical() == pytest.approx(3.29, abs=0.005)
    assert np.sqrt(statistics.noncentrality()) == pytest.approx(
        stats.norm.isf(0.0005) + stats.norm.ppf(0.8)
    )


def test_tau_follows_from_students_t():
    t = stats.t.isf(0.025, 9)
    assert statistics.tau_critical(10, 0.05) == pytest.approx(t * np.sqrt(10 / (9 + t**2)))
    assert statistics.tau_critical(1) == np.inf


def test_a_standard_ellipse_holds_39_percent():
    """The thesis states 69 %, which is a misprint."""
    assert statistics.confidence_scale(0.3935, 2) == pytest.approx(1, abs=1e-4)
    assert statistics.confidence_scale(0.95, 2, 12) ** 2 == pytest.approx(
        2 * stats.f.ppf(0.95, 2, 12)
    )


def test_global_test_is_two_sided():
    lower, upper = stats.chi2.interval(0.95, 14)
    outcomes = [
        statistics.global_test(vtpv, 14).passed
        for vtpv in (0.99 * lower, 1.01 * lower, 0.99 * upper, 1.01 * upper)
    ]
    assert outcomes == [False, True, True, False]
    assert statistics.global_test(0.0, 0) is None
