"""The invented observatory of docs/frame-tie.md.

``python -m tests.realisation.simulated_site`` writes its files to docs/examples again.
"""

import itertools
from pathlib import Path

import numpy as np

from frames.geodesy.ellipsoid import GRS80, horizon_at
from tests.formats.sinex import sinex_text as text
from tests.realisation import simulation

# Three GNSS pillars, a survey pillar and a telescope, in the site's own x, y and z.
SITE = {
    "GPS1": (100, 100, 10),
    "GPS2": (262, 118, 12.5),
    "GPS3": (171, 249, 8.7),
    "PIL4": (84, 207, 11.2),
    "TELE": (178, 166, 24.6),
}
# Longitude, latitude and height of the reference stations.
REFERENCES = [
    (-7.9, 42.6, 480),
    (-1.2, 42.9, 610),
    (1.6, 41.3, 150),
    (-1.1, 37.9, 90),
    (-6.2, 37.2, 60),
    (-7.4, 39.8, 350),
]
VELOCITY = np.array([-0.010, 0.019, 0.012])
DAYS = {"tie-gnss.snx": 183, "tie-gnss-next-day.snx": 184}


def site_truth():
    """Geocentric positions in mid-2024. The site's y axis points 0.3 radians west of north."""
    origin = GRS80.geocentric(np.array([[-3.5, 40.2, 700]]))
    turn = np.array([[np.cos(0.3), -np.sin(0.3), 0], [np.sin(0.3), np.cos(0.3), 0], [0, 0, 1]])
    return origin + np.array(list(SITE.values())) @ turn.T @ horizon_at(origin)[0]


def survey(generator):
    lines = ["# Simulated total-station survey.", "kind,from,to,value,sigma"]
    for start, end in itertools.permutations(SITE, 2):
        if start != "TELE":
            x, y, z = np.subtract(SITE[end], SITE[start])
            angles = np.array([np.arctan2(x, y), np.arctan2(np.hypot(x, y), z)]) * 200 / np.pi
            direction, zenith = (angles + generator.normal(size=2) * 3e-4) % 400
            slope = np.linalg.norm([x, y, z]) + generator.normal() * 6e-4
            lines += [
                f"direction,{start},{end},{direction:.4f},3cc",
                f"zenith,{start},{end},{zenith:.4f},3cc",
                f"slope,{start},{end},{slope:.4f},0.6mm",
            ]
    return "\n".join(lines) + "\n"


def rough_points():
    rows = (f"{name},{x:.1f},{y:.1f},{z:.1f}\n" for name, (x, y, z) in SITE.items())
    return "# Simulated site: approximate local coordinates.\nname,x,y,z\n" + "".join(rows)


def catalog(positions):
    lines = [
        "SIMULATED STATIONS, AS IF IN ITRF2020: POSITIONS AT EPOCH 2015.0 AND VELOCITIES\n",
        "DOMES NB. SITE NAME        TECH. ID.        X/Vx       Y/Vy         Z/Vz         Sigmas",
        "-" * 99,
    ]
    for number, position in enumerate(positions - 9.5 * VELOCITY, 1):
        start = f"9990{number}M001 {'Simulated':<16} GNSS REF{number}"
        lines.append(start + "".join(f"{value:14.4f}" for value in position) + " 0.0007" * 3)
        rates = "".join(f"{value:14.5f}" for value in VELOCITY)
        lines.append(f"{start[:9]:<36}{rates}{' .00005' * 3}")
    return "\n".join(lines) + "\n"


def gnss(references, day, generator):
    """A day's solution, 2 cm off in its frame, held to a priori values that are 1 cm wrong."""
    names = [f"REF{number}" for number in range(1, 7)] + list(SITE)[:3]
    truth = np.vstack([references, site_truth()[:3]]) + (day - 183) / 366 * VELOCITY
    sigmas = np.repeat([0.002] * 6 + [0.0006] * 3, 3)
    shared = np.kron(np.outer(*[[0] * 6 + [0.0015] * 3] * 2) + 0.02**2, np.eye(3))
    covariance = np.diag(sigmas**2) + shared
    free = (truth + simulation.noise(covariance, generator)).ravel()
    start = np.round(truth.ravel() + generator.normal(size=27) * 0.01, 3)
    prior = np.repeat([0.002] * 6 + [1.0] * 3, 3)
    total = np.linalg.inv(np.linalg.inv(covariance) + np.diag(prior**-2))
    values = start + total @ np.linalg.solve(covariance, free - start)
    labels = [f"{label[:-1]}1" for label in text.labels_of(names, epoch=f"24:{day}:43200")]
    header = f"%=SNX 2.02 SIM 24:190:00000 SIM 24:{day}:00000 24:{day}:86370 P 00027 1 S\n"
    blocks = [
        "+FILE/COMMENT\n Simulated GNSS solution of invented stations.\n-FILE/COMMENT\n",
        text.vector_block("ESTIMATE", labels, values, np.sqrt(np.diag(total))),
        text.vector_block("APRIORI", labels, start, prior),
        text.matrix_block("MATRIX_ESTIMATE L COVA", total),
        "+SOLUTION/MATRIX_APRIORI L COVA\n",
        *(f" {row:5d} {row:5d} {sigma**2:21.14E}\n" for row, sigma in enumerate(prior, 1)),
        "-SOLUTION/MATRIX_APRIORI L COVA\n",
    ]
    return header + "".join(blocks) + "%ENDSNX\n"


def files():
    generator, references = np.random.default_rng(2024), GRS80.geocentric(np.array(REFERENCES))
    return {
        "tie-points.csv": rough_points(),
        "tie-observations.csv": survey(generator),
        "tie-reference.ssc": catalog(references),
        **{name: gnss(references, day, generator) for name, day in DAYS.items()},
    }


if __name__ == "__main__":
    for name, content in files().items():
        (Path(__file__).parents[2] / "docs" / "examples" / name).write_text(content)
