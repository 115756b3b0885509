"""Vacaflor, Golbach, Corral and López Ferneti, on second-order design: tables 2, 4, 5 and 6."""

import numpy as np
import pytest

PAPER = {
    1: (
        "0.33 0.07 0.37 0.26 0.25 0.31 0.11 0.25 0.27 0.39 0.24 0.27 0.22 0.18 0.28",
        "1.27 0.85 1.00 1.25 1.03 0.86 0.82 0.85 1.30 1.42 1.27 1.30",
        9.5588,
    ),
    2: (
        "0.31 0.04 0.35 0.28 0.26 0.28 0.16 0.25 0.30 0.33 0.20 0.23 0.24 0.21 0.26",
        # The eleventh is printed as 1.41. A plain NumPy solution gives 1.40497.
        "1.88 0.89 1.11 1.52 0.78 0.74 0.84 1.53 1.26 1.49 1.40 1.40",
        16.6865,
    ),
    3: (
        "0.32 0.06 0.36 0.27 0.30 0.31 0.08 0.31 0.29 0.38 0.26 0.27 0.24 0.23",
        "1.27 0.84 0.99 1.27 1.03 0.86 0.79 0.86 1.52 1.51 1.48 1.46",
        10.1384,
    ),
    4: (
        "0.34 0.37 0.27 0.26 0.32 0.11 0.25 0.27 0.40 0.25 0.28 0.21 0.18 0.28",
        "1.26 0.95 1.02 1.22 1.01 0.96 0.83 0.84 1.30 1.37 1.28 1.26",
        9.7905,
    ),
}
DIRECT = ("--criterion", "identity", "--method", "direct", "--json")


def files(shared, number):
    return [shared / f"networks/design{number}-{part}.csv" for part in ("points", "observations")]


@pytest.mark.parametrize("number", PAPER)
def test_every_weight_and_variance_to_its_printed_digits(number, shared, command):
    weights, variances, misfit = PAPER[number]
    result = command("design", *files(shared, number), *DIRECT).json
    assert result["weights"] == pytest.approx(np.array(weights.split(), float), abs=0.005)
    assert result["variances"] == pytest.approx(np.array(variances.split(), float), abs=0.005)
    assert result["misfit"] == pytest.approx(misfit, abs=0.00005)
    assert result["warnings"] == []


def test_the_designs_rank_as_in_the_paper(shared, command):
    others = [word for number in (1, 2, 4) for word in ("--alternative", *files(shared, number))]
    ranking = command("design", *files(shared, 3), *others, *DIRECT).json["ranking"]
    assert [round(row["misfit"], 4) for row in ranking] == [9.5588, 9.7905, 10.1384, 16.6865]
    assert ranking[2]["label"] == "plan"


def test_moving_the_identity_into_the_datum_takes_the_defect_off_the_misfit(examples, command):
    plan = examples / "plan-points.csv", examples / "plan-observations.csv"
    result = command("design", *plan, "--criterion", "identity", "--json").json
    assert result["weights"] == pytest.approx(np.array(PAPER[1][0].split(), float), abs=0.005)
    assert result["misfit"] == pytest.approx(9.5588 - 3, abs=0.00005)
