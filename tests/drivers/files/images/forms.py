"""One image in every form that a lab might save it in, written without the code under test."""

import cv2
import numpy as np
import openpyxl
import tifffile
from PIL import Image


def matrix_text(values, separator=",", decimal=".", end="\n"):
    rows = ([f"{v:.7g}".replace(".", decimal) if np.isfinite(v) else "" for v in row] for row in values)
    return "".join(separator.join(row) + end for row in rows)


def with_coordinates(values, corner="", step=1):
    header = ",".join([corner, *(f"{step * x:g}" for x in range(values.shape[1]))])
    rows = (f"{step * y:g},{row}" for y, row in enumerate(matrix_text(values).splitlines()))
    return "\n".join([header, *rows]) + "\n"


def technoteam_pf(values):
    height, width = values.shape
    header = f"Typ=Pic98::TPlane<float>\r\nLines={height}\r\nColumns={width}\r\nFirstLine=0\r\n"
    return header.encode() + b"\0" + values.astype("<f4").tobytes()


def technoteam_text(values):
    height, width = values.shape
    return f"float\r\n0\t{height - 1}\t0\t{width - 1}\r\n" + matrix_text(values, "\t", ",", "\r\n")


def save_workbook(path, rows, cover=False):
    book = openpyxl.Workbook(write_only=True)
    if cover:
        book.create_sheet("About").append(["Panel", 7])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    book.save(path)


def _palette(path, codes):
    picture = Image.fromarray(255 - codes)
    picture.putpalette([255 - level for level in range(256) for _ in range(3)])
    picture.save(path)


def _turned_jpeg(path, codes):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(codes)).save(path, quality=100, exif=exif)


def _pages(path, counts):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(counts[::8, ::8], subfiletype=1)
        tiff.write(counts)
        tiff.write(counts[::-1])


def writers(codes):
    """File name to writer. `codes` are 8-bit at gamma 2.2; the other forms hold the same light, linear."""
    light = (400 * (codes / 255) ** 2.2).astype(np.float32)
    counts = np.rint(light * 160).astype(np.uint16)
    twelve = np.rint(light * (4000 / light.max())).astype(np.uint16)
    rgb, opaque = np.dstack([codes] * 3), np.full_like(codes, 255)
    height, width = codes.shape

    def pillow(array, **options):
        return lambda path: Image.fromarray(array).save(path, **options)

    def tiff(array, **options):
        return lambda path: tifffile.imwrite(path, array, **options)

    def raw(content, encoding="utf-8"):
        return lambda path: path.write_bytes(
            content.encode(encoding) if isinstance(content, str) else content
        )

    radiant = "Measurement:\tPanel 7\r\nUnits:\tcd/m²\r\nExposure:\t12.5\r\n\r\n"
    return {
        "grey.png": pillow(codes),
        "rgb.png": pillow(rgb),
        "alpha.png": pillow(np.dstack([codes, opaque])),
        "rgba.png": pillow(np.dstack([rgb, opaque])),
        "palette.png": lambda path: _palette(path, codes),
        "16.png": pillow(counts),
        "rgb16.png": lambda path: path.write_bytes(cv2.imencode(".png", np.dstack([counts] * 3))[1]),
        "12-right.png": pillow(twelve),
        "12-left.png": pillow(twelve << 4),
        "really-a-png.jpg": pillow(codes, format="PNG"),
        "8.tif": tiff(codes),
        "palette.tif": lambda path: _palette(path, codes),
        "inverted.tif": tiff(255 - codes, photometric="miniswhite"),
        "lzw.tif": tiff(counts, compression="lzw", predictor=True),
        "tiled-big-endian.TIFF": tiff(counts, tile=(32, 32), byteorder=">", bigtiff=True),
        "planar.tif": tiff(np.stack([counts] * 3), photometric="rgb", planarconfig="separate"),
        "float.tif": tiff(light, compression="zlib"),
        "double.tif": tiff(light.astype(float)),
        "pages.tif": lambda path: _pages(path, counts),
        "grey.bmp": pillow(codes),
        "rgb.bmp": pillow(rgb),
        "palette.bmp": lambda path: _palette(path, codes),
        "8.pgm": pillow(codes),
        "rgb.ppm": pillow(rgb),
        "12.pgm": raw(f"P5\n# camera\n{width} {height}\n4095\n".encode() + twelve.astype(">u2").tobytes()),
        "plain.pgm": raw(f"P2 {width} {height} 255\n" + matrix_text(codes, " ")),
        "turned.jpg": lambda path: _turned_jpeg(path, codes),
        "float.npy": lambda path: np.save(path, light),
        "fortran.npy": lambda path: np.save(path, np.asfortranarray(light.astype(">f8"))),
        "stack.npy": lambda path: np.save(path, np.stack([counts, counts[::-1]])),
        "sheet.xlsx": lambda path: save_workbook(
            path, [["Luminance"], [], *([None, *row] for row in light.tolist())], cover=True
        ),
        "lmk.pf": raw(technoteam_pf(light)),
        "lmk.txt": raw(technoteam_text(light)),
        "radiant.txt": raw(radiant + matrix_text(light, "\t", end="\t\r\n"), "cp1252"),
        "radiant.csv": raw(matrix_text(light, end=",\r\n"), "utf-8-sig"),
        "plain.csv": raw(matrix_text(light)),
        "größe 亮度.csv": raw("Leuchtdichte\n\n" + matrix_text(light, ";", ",") + ";;;\n", "utf-16"),
        "indexed.csv": raw(with_coordinates(light)),
        "millimetres.csv": raw(with_coordinates(light, "y\\x", 0.155)),
        "spaces.txt": raw("# luminance\n" + matrix_text(light, "   ")),
    }
