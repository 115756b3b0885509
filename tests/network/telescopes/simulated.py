"""An invented telescope and its survey, in formulas that share no code with the library's.

``python -m tests.network.telescopes.simulated`` writes the files of docs/frame-tie.md again.
"""

import io
import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
from scipy.spatial.transform import Rotation

import frames
from tests.formats.sinex import sinex_text
from tests.realisation.simulated_site import SITE, site_truth

ARCSEC = np.radians(1 / 3600)
TO_GEOGRAPHIC = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80 +inv")
PLACES = dict(zip(SITE, site_truth(), strict=True))
PILLARS, GNSS = ["GPS1", "GPS2", "GPS3", "PIL4"], ["GPS1", "GPS2", "GPS3"]
CENTRE = PLACES["TELE"]
SITES = """point,site_code,domes,description
GPS1,GPS1,99910M001,Simulated GNSS pillar
DISH,7999,99910S001,Simulated telescope
"""
# In the horizon: where the primary axis of each sort of mount points.
AXES = {
    "azimuth-elevation": (12 * ARCSEC, -20 * ARCSEC, 1),
    "equatorial": (0.0003, np.cos(0.7), np.sin(0.7)),
    "x-y": (1, 0.002, -0.001),
}


def triad(place, xi=0.0, eta=0.0):
    """Rows east, north and up along the plumb line."""
    longitude, latitude = np.radians(TO_GEOGRAPHIC.transform(*place)[:2])
    longitude, latitude = longitude + eta / np.cos(latitude), latitude + xi
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array([*np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude)])
    return np.array([east, np.cross(up, east), up])


def about(direction, through, degrees, place):
    return through + Rotation.from_rotvec(np.radians(degrees) * direction).apply(place - through)


@dataclass
class Telescope:
    """Two lines in space, and targets that are turned about one and then the other."""

    mount: str = "azimuth-elevation"
    offset: float = 0.35
    skew: float = 25 * ARCSEC
    # The turns about the primary axis, and by arc its turn and those about the secondary.
    primary: tuple = (0, 60, 120, 180, 240, 300)
    secondary: tuple = ((20, (10, 30, 50, 70, 90)), (190, (10, 30, 50, 70, 90)))
    targets: tuple = ((3.0, 5.0, 1.0), (-2.5, 2.0, 4.0))

    @property
    def axis(self):
        return np.array(AXES[self.mount]) / np.linalg.norm(AXES[self.mount])

    def rows(self):
        """Each point's row of the table, and its east, north and up from the reference point."""
        z = self.axis
        y = np.cross(z, [0.6, 0.8, 0.0] if self.mount != "x-y" else [0, 0.6, 0.8])
        y /= np.linalg.norm(y)
        x = np.cross(y, z)
        second, foot = x * np.cos(self.skew) - z * np.sin(self.skew), self.offset * y
        poses = [("primary", "A", n, turn, 15) for n, turn in enumerate(self.primary, 1)]
        for arc, (turn, tips) in zip("BCDEFG", self.secondary, strict=False):
            poses += [("secondary", arc, n, turn, tip) for n, tip in enumerate(tips, 1)]
        for axis, arc, position, turn, tip in poses:
            for number, target in enumerate(self.targets, 1):
                tipped = about(second, foot, tip, foot + np.array(target) @ [x, y, z])
                row = [f"{arc}{position}-{number}", "DISH", axis, arc, str(position), str(number)]
                yield row, about(z, np.zeros(3), turn, tipped)

    def table(self):
        rows = [",".join(row) for row, _ in self.rows()]
        return "\n".join(["point,telescope,axis,arc,position,target", *rows]) + "\n"


@dataclass
class Survey:
    """Four pillars that sight each other, and the two nearest of them each target."""

    telescope: Telescope
    xi: float = 8 * ARCSEC
    eta: float = -6 * ARCSEC
    gnss_covariance = np.kron(0.0006**2 * np.eye(3) + 0.002**2, np.eye(3))

    def __post_init__(self):
        horizon = triad(CENTRE)
        self.places = {name: PLACES[name] for name in PILLARS}
        lines = list(itertools.permutations(PILLARS, 2))
        for row, offset in self.telescope.rows():
            place = self.places[row[0]] = CENTRE + offset @ horizon
            nearest = sorted(PILLARS, key=lambda name: np.linalg.norm(PLACES[name] - place))
            lines += [(name, row[0]) for name in nearest[:2]]
        self.lines = sorted(lines, key=lambda line: line[0])
        self.exact = np.array([self.sight(*line) for line in self.lines])

    def sight(self, station, target):
        """Degrees, degrees and metres, from 0.24 m above a pillar to 0.2 m above another."""
        own = triad(self.places[station], self.xi, self.eta)
        span = self.places[target] - self.places[station] - 0.24 * own[2]
        if target in PILLARS:
            span = span + 0.2 * triad(self.places[target], self.xi, self.eta)[2]
        east, north, up = own @ span
        direction = np.degrees(np.arctan2(east, north)) - 71 * PILLARS.index(station)
        return direction, np.degrees(np.arctan2(np.hypot(east, north), up)), np.linalg.norm(span)

    @property
    def geoid(self):
        return f"xi={self.xi / ARCSEC:g}arcsec,eta={self.eta / ARCSEC:g}arcsec"

    def observations(self, generator=None, digits=5):
        values = self.exact.copy()
        if generator is not None:
            values += generator.normal(size=values.shape) * [1 / 3600, 1 / 3600, 0.0004]
        rows = ["kind,from,to,value,sigma,from_height,to_height"]
        for (station, target), (direction, zenith, slope) in zip(self.lines, values, strict=True):
            ends, heights = f"{station},{target}", f"0.24,{0.2 if target in PILLARS else 0}"
            rows += [
                f"direction,{ends},{direction % 360:.{digits}f},1arcsec,,",
                f"zenith,{ends},{zenith:.{digits}f},1arcsec,{heights}",
                f"slope,{ends},{slope:.{digits}f},0.4mm,{heights}",
            ]
        return "\n".join(rows) + "\n"

    def gnss(self, generator=None):
        places = np.array([PLACES[name] for name in GNSS]).ravel()
        if generator is not None:
            places += np.linalg.cholesky(self.gnss_covariance) @ generator.normal(size=9)
        return frames.Points(
            GNSS, places.reshape(3, 3), covariance=self.gnss_covariance, epochs=2024.5
        )

    def network(self, generator=None):
        rough = frames.Points(GNSS, np.round([PLACES[name] for name in GNSS], 1))
        table = io.StringIO(self.observations(generator, digits=10))
        return frames.read_network(rough, table, self.gnss(generator), angles="deg")

    def adjusted(self, generator=None, table=None, **options):
        table = io.StringIO(table or self.telescope.table())
        options = {"geoid": self.geoid, "sigma": "apriori", **options}
        return frames.adjust(self.network(generator), telescopes=table, **options)


def files():
    survey, generator = Survey(Telescope()), np.random.default_rng(2024)
    rough = [f"{name},{','.join(f'{value:.1f}' for value in PLACES[name])}\n" for name in GNSS]
    gnss, labels = survey.gnss(generator), sinex_text.labels_of(GNSS, epoch="24:183:43200")
    sinex = [
        "%=SNX 2.02 SIM 24:190:00000 SIM 24:183:00000 24:183:86370 P 00009 2 S\n",
        "+FILE/COMMENT\n Simulated GNSS solution of invented stations.\n-FILE/COMMENT\n",
        sinex_text.vector_block("ESTIMATE", labels, gnss.coordinates.ravel(), gnss.sigmas.ravel()),
        sinex_text.matrix_block("MATRIX_ESTIMATE L COVA", survey.gnss_covariance),
        "%ENDSNX\n",
    ]
    return {
        "telescope-points.csv": "# Simulated site: rough positions.\nname,x,y,z\n" + "".join(rough),
        "telescope-observations.csv": "# Simulated survey.\n" + survey.observations(generator),
        "telescope-targets.csv": "# Simulated telescope.\n" + survey.telescope.table(),
        "telescope-sites.csv": "# Invented codes and DOMES numbers.\n" + SITES,
        "telescope-gnss.snx": "".join(sinex),
    }


if __name__ == "__main__":
    for name, content in files().items():
        (Path(__file__).parents[3] / "docs" / "examples" / name).write_text(content)
