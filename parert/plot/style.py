"""What the figures share: axes, colours, colour bars and the way they are saved."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from parert.parallel.arrays import Floats
from parert.plot.scale import Scale

# In inches. All figures of a report are this wide, so that their letters have one size.
PAGE_WIDTH = 11.65
PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}")


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self)


def label_axes(axes: Axes, labels: tuple[str, str]) -> None:
    """Name the axes, and give them as many ticks as there is room for."""
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.ticklabel_format(useOffset=False, style="plain")
    left, right = axes.get_xlim()
    # Coordinates such as UTM's are long.
    digits = len(f"{max(abs(left), abs(right)):.0f}") + 3 + 2 * (right - left < 1)
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    if inches < 0.2 * digits:
        axes.set_xticks([float(f"{(left + right) / 2:.3f}") + 0.0])
    else:
        axes.locator_params(axis="x", nbins=int(np.clip(inches / (0.11 * digits), 1, 10)))


def colours_of(scale: Scale) -> ScalarMappable:
    """Return what turns values into the colours of a scale."""
    colours = colormaps[scale.colours]
    if scale.has_bands:
        colours = colours.resampled(len(scale.ticks) + 1)
        return ScalarMappable(BoundaryNorm(scale.ticks, colours.N, extend="both"), colours)
    return ScalarMappable((Normalize if scale.is_linear else LogNorm)(*scale.limits), colours)


def pixel_colours(
    colours: ScalarMappable, image: Floats, opacity: Floats | None
) -> NDArray[np.uint8]:
    """Return the red, green, blue and opacity of each pixel. One of NaN is transparent."""
    pixels: NDArray[np.uint8] = colours.to_rgba(np.ma.masked_invalid(image), bytes=True)
    if opacity is not None:
        pixels[..., 3] = np.rint(pixels[..., 3] * np.nan_to_num(opacity))
    return pixels


def png_of(pixels: NDArray[np.uint8]) -> bytes:
    """Return rows of red, green, blue and opacity, from the top, as the content of a file."""
    content = io.BytesIO()
    imsave(content, np.ascontiguousarray(pixels), format="png")
    return content.getvalue()


def colour_bar(axes: Axes, scale: Scale) -> None:
    """Fill these axes with a colour bar whose numbers are written out."""
    bar = axes.figure.colorbar(
        colours_of(scale),
        cax=axes,
        label=scale.label,
        extend="both" if scale.limits[0] or scale.has_bands else "max",
        format=PLAIN_NUMBERS,
        ticks=scale.ticks,
    )
    bar.minorticks_off()


def add_title(figure: Figure, title: str) -> None:
    """Head a figure. A file's name is text, whatever dollar signs it holds."""
    figure.suptitle(as_text(title), y=1 - 0.1 / figure.get_figheight(), parse_math=False)


def as_text(name: str) -> str:
    """Return a name with question marks in place of any bytes that are no text."""
    return name.encode(errors="replace").decode()


def rendered(figure: Figure, kind: str = "png") -> bytes:
    """Return the content of a picture's file."""
    content = io.BytesIO()
    quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    figure.savefig(content, format=kind, dpi=130, **quick)
    return content.getvalue()


def load_fonts() -> None:
    """Draw a little, for nothing: the first figure of a process takes much longer than the next."""
    figure = Figure(figsize=(1, 1))
    figure.add_axes((0, 0, 1, 1)).imshow(np.zeros((1, 1)))
    rendered(figure)
