"""What the figures share: axes, colour bars and the way they are saved."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter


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


def colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """Fill these axes with a colour bar, on whichever scale the colours have."""
    if isinstance(colours.norm, LogNorm):
        logarithmic_bar(axes, colours, label)
    else:
        ends = "both" if colours.get_clim()[0] else "max"
        axes.figure.colorbar(colours, cax=axes, label=label, extend=ends)


def logarithmic_bar(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """Fill these axes with a colour bar whose numbers are written out."""
    low, high = colours.get_clim()
    digits = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 300 * low else (1,)
    bar = axes.figure.colorbar(
        colours,
        cax=axes,
        label=label,
        extend="both",
        format=FuncFormatter(lambda value, _: f"{value:g}"),
        ticks=MaxNLocator(8, steps=[1, 2, 5, 10]) if high < 3 * low else LogLocator(subs=digits),
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def add_title(figure: Figure, title: str) -> None:
    """Head a figure. A file's name is text, whatever dollar signs or stray bytes it holds."""
    text = title.encode(errors="replace").decode()
    figure.suptitle(text, y=1 - 0.1 / figure.get_figheight(), parse_math=False)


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
