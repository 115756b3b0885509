"""A second, plain reader and writer of SINEX blocks, to derive the forms that no real file has."""

import re

import numpy as np


def block(text, name):
    found = re.search(rf"^\+{name}.*\n((?:[^-].*\n)*)-", text, re.MULTILINE)
    return [line for line in found[1].splitlines() if line[0] == " "]


def values(text, name):
    return np.array([float(line[47:68]) for line in block(text, name)])


def matrix(text, name, size):
    full = np.zeros((size, size))
    for line in block(text, name):
        row, first, *numbers = line.split()
        for column, number in enumerate(numbers, int(first) - 1):
            full[int(row) - 1, column] = full[column, int(row) - 1] = float(number)
    return full


def matrix_block(title, full, style="{:21.14E}"):
    lines = []
    for row in range(len(full)):
        start, stop = (row, len(full)) if " U" in title else (0, row + 1)
        for column in range(start, stop, 3):
            numbers = " ".join(map(style.format, full[row, column : min(column + 3, stop)]))
            lines.append(f" {row + 1:5d} {column + 1:5d} {numbers}\n")
    return f"+SOLUTION/{title}\n{''.join(lines)}-SOLUTION/{title}\n"


def vector_block(title, labels, numbers, sigmas=None):
    tails = [""] * len(labels) if sigmas is None else [f" {sigma:11.5E}" for sigma in sigmas]
    lines = [
        f" {index:5d} {label} {number:21.14E}{tail}\n"
        for index, (label, number, tail) in enumerate(zip(labels, numbers, tails, strict=True), 1)
    ]
    return f"+SOLUTION/{title}\n{''.join(lines)}-SOLUTION/{title}\n"


def labels_of(names, kinds=("STAX", "STAY", "STAZ"), epoch="21:001:00000"):
    units = {kind: "m/y" if kind.startswith("VEL") else "m" for kind in kinds}
    return [
        f"{kind:<6} {name:<4}  A    1 {epoch} {units[kind]:<4} 2"
        for name in names
        for kind in kinds
    ]


def whole(count, *blocks):
    header = f"%=SNX 2.02 SIM 21:002:00000 SIM 21:001:00000 21:001:86370 P {count:05d} 2 S\n"
    return header + "".join(blocks) + "%ENDSNX\n"


def correlations(covariance):
    sigmas = np.sqrt(np.diag(covariance))
    return covariance / sigmas / sigmas[:, None] + np.diag(sigmas - 1)
