"""What all figures share."""

from typing import TYPE_CHECKING

from .._extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which the colour-blind can tell apart. Lines differ in dashes too.
COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")


def new_figure(figure: "Figure | None", width: float, height: float) -> "Figure":
    if figure is None:
        figure = require("matplotlib.pyplot", "plot", "A figure").figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def line_style(number: int) -> dict[str, str]:
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def literal(text: str) -> str:
    """Text that Matplotlib will neither read as mathematics nor hide from a legend."""
    text = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text
