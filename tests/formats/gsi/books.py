"""GSI text from true values."""

import numpy as np

GON = np.pi / 200
# East, north and height.
MARKS = {
    "S1": (0, 0, 10),
    "S2": (40, 5, 12),
    "A": (0.001, 60, 9),
    "B": (-30, 20, 15),
    "C": (20, -35, 11),
}


def word(head, value, width=16):
    if isinstance(value, str):
        return f"{head}+{value.rjust(width, '0')}"
    return f"{head}{round(value):+0{width + 1}d}"


def block(*words, width=16):
    return ("*" if width == 16 else "") + " ".join(word(*pair, width) for pair in words) + " \n"


def angle(index, radians, unit):
    radians %= 2 * np.pi
    if unit == "4":
        minutes, tenths = divmod(round(np.degrees(radians) * 36000), 600)
        return f"{index}.324", minutes // 60 * 100000 + minutes % 60 * 1000 + tenths
    return f"{index}.32{unit}", radians / (2 * np.pi) * {"2": 4e7, "3": 3.6e7, "5": 6.4e7}[unit]


def sight(station, target):
    """From 1.5 m above one mark to 1.3 m above the other, on a flat Earth."""
    east, north, up = np.subtract(MARKS[target], MARKS[station]) - [0, 0, 0.2]
    level = np.hypot(east, north)
    return np.arctan2(east, north), np.arctan2(level, up), np.hypot(level, up)


def pointing(station, target, face=1, *, turn=0.0, errors=(0, 0, 0), unit="2", width=16):
    """With a collimation of 3 mgon and an index error of -2 mgon."""
    direction, zenith, slope = np.add(sight(station, target), errors)
    direction, zenith = direction + turn + face * 0.003 * GON, zenith - face * 0.002 * GON
    if face < 0:
        direction, zenith = direction + np.pi, -zenith
    angles = angle(21, direction, unit), angle(22, zenith, unit)
    lengths = ("31..06", slope * 1e4), ("87..10", 1300)
    return block(("110002", target), *angles, *lengths, width=width)


def setup(station, targets="ABC", *, turns=(0, 0), coded=True, width=16, unit="2"):
    """The lines of a setup, with a round in both faces for each of ``turns``."""
    opening = [("410001", "21"), ("42....", station), ("43....", 1500)]
    if not coded:
        opening = [("110001", station), ("84..10", 999), ("85..10", 999), ("88..10", 1500)]
    order = [(target, 1) for target in targets] + [(target, -1) for target in targets[::-1]]
    return [block(*opening, width=width)] + [
        pointing(station, *one, turn=turn, unit=unit, width=width)
        for turn in turns
        for one in order
    ]


def staff(name, index, reading, distance=20.0):
    return block(("110001", name), ("32...8", distance * 1e5), (f"{index}.08", reading * 1e5))


def running(name, height):
    return block(("110001", name), ("83..08", height * 1e5))


def level_line(names, rises, order=(331, 332, 336, 335)):
    lines, height = [block(("410001", "?......2")), running(names[0], 0)], 0
    for back, fore, rise in zip(names, names[1:], rises, strict=False):
        for index in order:
            behind = index in (331, 335)
            lines.append(staff(back, index, 1.5) if behind else staff(fore, index, 1.5 - rise))
        height += rise
        lines.append(running(fore, height))
    return lines


def example():
    """docs/examples/field-book.gsi: two setups of two rounds each."""
    generator, lines = np.random.default_rng(5), ["! Simulated.\n"]
    for station, targets in (("S1", ["A", "S2", "C", "B"]), ("S2", ["A", "C", "S1", "B"])):
        lines += setup(station, turns=[], width=8)
        for face in (1, -1, 1, -1):
            for target in targets[::face]:
                errors = generator.normal(size=3) * [1e-5, 2e-5, 1e-3]
                lines.append(pointing(station, target, face, errors=errors, width=8))
    return "".join(lines)
