"""Figures and animations as files. Their metadata tell them from the user's own."""

import gzip
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from . import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARK = "Drawn by rtmsphs"
_VECTOR = "pdf", "svg", "svgz", "ps", "eps"
_OPENINGS = b"%PDF", b"<?xml", b"%!PS", b"%% "
_GZIP = b"\x1f\x8b"
_SOFTWARE = 305  # The tag in Exif and TIFF

# Earlier releases left no mark, so their pictures are known by their sizes in inches, and a bitmap's dots per inch.
_REPORTS: set[tuple[float, float]] = {
    (11, height) for height in (7, 7.5, 10, 10.5, 12, 13, 13.5, 14, 15, 16, 17, 18, 20)
} | {(12, 9)}
_REPORTS |= {(12, round(2.2 + 0.95 * joints, 2)) for joints in range(3, 17)}
_UNMARKED: dict[int, set[tuple[float, float]]] = {110: _REPORTS, 130: {(12.6, 3.8), (11, 5), (8.4, 7.6), (10, 4.2)}}
_UNMARKED_FILMS = {(720, 324), (720, 405)}  # Pixels
_PAGE = re.compile(rb'(?:/MediaBox \[|%%HiResBoundingBox:|viewBox=") ?([-\d.]+) ([-\d.]+) ([-\d.]+) ([-\d.]+)')


def save_figure(figure: "Figure", path: files.Name, dpi: int = 110) -> None:
    """Write the figure in the format that the name's suffix says. A name with none gets .png."""
    from PIL import Image

    path = path if Path(path).suffix else f"{path}.png"
    suffix, drawn, exif = Path(path).suffix[1:].lower(), io.BytesIO(), Image.Exif()
    options: dict[str, Any] = {}
    if suffix in _VECTOR:
        options["metadata"] = {"Creator": MARK if suffix == "svgz" else f"{MARK}, {files.CHECKSUM}"}
    elif suffix == "png":
        options["metadata"] = {"Software": MARK}
    elif suffix == "pgf":
        drawn.write(f"%% {MARK}, {files.CHECKSUM}\n".encode())
    elif suffix not in ("raw", "rgba"):  # Those are bare pixels.
        exif[_SOFTWARE] = MARK
        options["pil_kwargs"] = {"comment": MARK} if suffix == "gif" else {"exif": exif}
    figure.savefig(drawn, format=suffix, dpi=dpi, **options)
    files.write((path, FIGURE, drawn.getvalue()))


def _is_figure(file: BinaryIO) -> bool:
    opening = file.read(8)
    file.seek(0)
    try:
        if opening.startswith(_GZIP):
            return _is_drawing(gzip.GzipFile(fileobj=file).read(4096), MARK)
        if opening.startswith(_OPENINGS):
            return _is_drawing(file.read(), f"{MARK}, rtmsphs checksum")
        return _is_bitmap(file, animated=False)
    except Exception:  # Each decoder has its own ways to reject a file.
        return False


def _is_animation(file: BinaryIO) -> bool:
    try:
        return _is_bitmap(file, animated=True)
    except Exception:
        return False


def _is_drawing(content: bytes, mark: str) -> bool:
    """A document that only includes one of our figures has its mark too, but fails its checksum."""
    if mark.encode() in content:
        return files.is_unedited(content)
    if b"Matplotlib v" not in content or len(pages := _PAGE.findall(content)) != 1:
        return False
    left, bottom, right, top = map(float, pages[0])
    return (round((right - left) / 72, 2), round((top - bottom) / 72, 2)) in _REPORTS


def _is_bitmap(file: BinaryIO, animated: bool) -> bool:
    from PIL import Image

    with Image.open(file) as image:
        if ("loop" in image.info and image.format == "GIF") != animated:
            return False
        software = image.info.get("Software") or image.getexif().get(_SOFTWARE)
        if software == MARK or image.info.get("comment") == MARK.encode():
            return True
        if animated:
            return image.size in _UNMARKED_FILMS and "comment" not in image.info
        dpi = round(image.info.get("dpi", (0,))[0])
        by_matplotlib = str(software).startswith("Matplotlib") if image.format == "PNG" else software is None
        gaps = (abs(image.width - dpi * w) + abs(image.height - dpi * h) for w, h in _UNMARKED.get(dpi, ()))
        return by_matplotlib and any(gap <= 1 for gap in gaps)


FIGURE = files.Format("a figure", _is_figure)
ANIMATION = files.Format("an animation", _is_animation)
