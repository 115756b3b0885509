"""Checking that an adjustment agrees with a peer's, so that a fast wrong answer cannot pass."""

import numpy as np

LIMIT_MM = 0.01
VTPV_LIMIT = 1e-3


def check_agreement(ours, theirs):
    """Each side is its rows by name (coordinates, then sigmas, in metres) and its vtpv."""
    (rows, vtpv), (peer_rows, peer_vtpv) = ours, theirs
    if rows.keys() != peer_rows.keys():
        raise SystemExit("the results DISAGREE: they have different points")
    errors = 1000 * np.abs([np.subtract(rows[name], peer_rows[name]) for name in rows])
    coordinates, sigmas = np.split(errors, 2, axis=1)
    ratio = vtpv / peer_vtpv - 1
    print(
        f"largest differences: coordinates {coordinates.max():.5f} mm, "
        f"sigmas {sigmas.max():.5f} mm, vtpv {ratio:.1e} of itself"
    )
    if not (errors.max() <= LIMIT_MM and abs(ratio) <= VTPV_LIMIT):
        raise SystemExit("the results DISAGREE")
