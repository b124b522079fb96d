"""Writes sensor counts as a DNG file that LibRaw opens."""

import numpy as np
import tifffile

BAYER = np.array([[0, 1], [1, 2]])
X_TRANS = np.array(
    [list(map(int, row)) for row in ("110112", "112110", "201021", "112110", "110112", "021201")]
)


def write_dng(
    path, counts, *, black=256, white=4095, filters=BAYER, orientation=1, exposure_s=None, **options
):
    """`counts` is (H, W) behind `filters`, or (H, W, 3) for a linear DNG."""
    tags = [
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Test camera"),
        (50714, "I", 1, black),
        (50717, "I", 1, white),
    ]
    if counts.ndim == 2:
        tags += [(33421, "H", 2, filters.shape), (33422, "B", filters.size, tuple(filters.ravel().tolist()))]
    if exposure_s:
        tags += [(33434, "2I", 1, (round(exposure_s * 1e6), 10**6)), (34855, "H", 1, 100)]
    options |= (
        {"photometric": "cfa"} if counts.ndim == 2 else {"photometric": 34892, "planarconfig": "contig"}
    )
    tifffile.imwrite(path, counts, extratags=[(*tag, True) for tag in tags], metadata=None, **options)
    return path
