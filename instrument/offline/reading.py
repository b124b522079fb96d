"""A saved image as light, for programs: the first steps of `photometer analyze`."""

import os
from pathlib import Path

from drivers.files.images.reading import read_image as read_saved
from instrument.measurements.luminance_image import LuminanceImage
from instrument.offline.capture import decode, naming
from instrument.offline.doubts import check_exposure, compression_doubts, may_be_encoded, tone_curve_doubt
from instrument.offline.options import Options


def read_image(
    path: str | os.PathLike[str],
    *,
    gamma: float | None = None,
    white_cd_m2: float | None = None,
    full_scale: int | None = None,
    page: int | None = None,
    xyz: bool = False,
    colour: bool = False,
    allow_clipped: bool = False,
) -> LuminanceImage:
    """Read a saved flat field, and decode and check it as `photometer analyze` does.

    Args:
        path: An image or a table of numbers, in any format that the command reads.
        gamma: Light is the value to this power. By default the file's profile decides; with none, it is
            2.2 for 8-bit files and 1 for others. Without it, a camera's JPEG or HEIC cannot pass a limit.
        white_cd_m2: The luminance of full scale, or of the value 1 in floats and tables.
        full_scale: The camera's largest count, such as 4095.
        page: Of a TIFF or a stack, counted from 1.
        xyz: The file's three channels are X, Y and Z, not red, green and blue.
        colour: Give XYZ (H, W, 3) for a colour file, as the extended observer needs.
        allow_clipped: Read a saturated image too. It can then fail a limit, but not pass it.

    Returns:
        The light as `image`, with its `mask`, `absolute`, `assumptions`, `warnings` and `doubts`. Give all
        of it to `analyze`, so that they reach the report. NumPy takes it for the image.

    Raises:
        InputError: The file cannot be read, or is black or saturated.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, analyze, read_image
        >>> np.savetxt("panel.csv", np.full((90, 160), 0.5), delimiter=",")
        >>> image = read_image("panel.csv", white_cd_m2=200)
        >>> float(np.mean(image)), analyze(image, Viewing(ppd=30), limit=2).verdict
        (100.0, 'pass')
    """
    path = Path(path)
    # Decoding does not depend on the scale, which comes later with the Viewing.
    options = Options(
        ppd=(1, 1),
        gamma=gamma,
        white_cd_m2=white_cd_m2,
        full_scale=full_scale,
        xyz=xyz,
        allow_clipped=allow_clipped,
    )
    with naming(path):
        picture = decode(read_saved(path, page=page), options, colour=colour)
        check_exposure(picture, options, flat_field=True)
        doubts = (*picture.doubts, *compression_doubts(path, picture, options))
    if (shot := picture.saved.shot) and not shot.raw and gamma is None:
        doubts += (tone_curve_doubt(picture.saved, None),)
    return LuminanceImage(
        picture.image,
        picture.absolute,
        tuple(picture.assumptions),
        doubts,
        tuple(picture.warnings),
        picture.saved.mask,
        str(path),
        picture.saved.pixels.ndim == 3 and may_be_encoded(picture, options),
    )
