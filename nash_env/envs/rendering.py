"""Pictures of a joint action: each agent's profile stacked over the periods, with the price."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import require_known
from nash_env.numerics.arrays import Floats
from nash_env.system.packages import require_packages

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_MODES = ("human", "ansi", "rgb_array")
#: What `render` returns: text, an RGB image, or nothing.
Frame = str | NDArray[np.uint8] | None
#: The characters that stand for the agents in a text bar. They repeat after 36 agents.
_MARKS = "0123456789abcdefghijklmnopqrstuvwxyz"
#: The number of characters in the longest text bar.
_BAR_WIDTH = 50
#: A picture has at most this many colours. More agents than that are drawn in groups.
_MAX_LAYERS = 20


def check_render_mode(mode: str) -> None:
    """Raise InputError unless `mode` is "human", "ansi" or "rgb_array".

    Raise MissingExtraError if the mode is not "ansi" and matplotlib is not installed.
    """
    require_known("render mode", [mode], RENDER_MODES)
    if mode != "ansi":
        require_packages(f"The render mode {mode!r}", "matplotlib")


def as_text(joint: Floats, prices: Floats | None) -> str:
    """Return a text bar chart of the joint action `joint` (agents, periods), a line to a period.

    Each agent has its own character in the bars. In a game with `prices` (periods,), the energy
    that cars give back follows a minus sign. A price that is not known yet is NaN, and left blank.
    """
    amount_per_mark = (np.abs(joint).sum(0).max() or 1) / _BAR_WIDTH
    lines = ["coord.     total" if prices is None else "period      load     price"]
    for period, amounts in enumerate(joint.T):
        if prices is None:
            price = ""
            bar = _text_bar(np.abs(amounts) / amount_per_mark)
        else:
            price = " " * 10 if np.isnan(prices[period]) else f" {prices[period]:9.4g}"
            bar = _text_bar(np.maximum(amounts, 0) / amount_per_mark)
            discharge_bar = _text_bar(np.maximum(-amounts, 0) / amount_per_mark)
            if discharge_bar:
                bar += f"-{discharge_bar}"
        lines.append(f"{period:6} {amounts.sum():9.4g}{price}  {bar}")
    return "\n".join(lines)


def _text_bar(lengths: Floats) -> str:
    """Return a string that repeats agent i's character about `lengths[i]` times, for each agent.

    The characters are 0 to 9 and then a to z, and begin again after 36 agents.
    """
    widths = np.diff(np.rint(lengths.cumsum()).astype(int), prepend=0)
    return "".join(_MARKS[agent % len(_MARKS)] * widths[agent] for agent in np.flatnonzero(widths))


def _draw(figure: "Figure", joint: Floats, prices: Floats | None) -> None:
    """Redraw `figure` with `joint` (agents, periods) as stacked bars and any `prices` as a line."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    figure.clear()
    axes = figure.subplots()
    periods = np.arange(joint.shape[1])
    layers = [group.sum(0) for group in np.array_split(joint, min(len(joint), _MAX_LAYERS))]

    # Positive amounts are stacked upward from zero, and negative amounts downward.
    above = np.zeros(len(periods))
    below = np.zeros(len(periods))
    for k, layer in enumerate(layers):
        bottom = np.where(layer < 0, below, above)
        axes.bar(periods, layer, bottom=bottom, color=colormaps["tab20"](k))
        above = above + np.maximum(layer, 0)
        below = below + np.minimum(layer, 0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    if prices is None:
        axes.set(xlabel="coordinate", ylabel="action, stacked by agent")
        return
    axes.set(xlabel="period", ylabel="energy, stacked by car")
    price_axes = axes.twinx()
    price_axes.plot(periods, prices, "k.-")
    price_axes.set_ylabel("mean price (line)")


def as_image(joint: Floats, prices: Floats | None) -> NDArray[np.uint8]:
    """Return a 400 × 640 RGB chart of `joint` (agents, periods) and any `prices` (periods,)."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4), dpi=100, layout="constrained")
    _draw(figure, joint, prices)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


class Screen:
    """Renders an environment in any mode, and owns the window that "human" opens on first use."""

    def __init__(self) -> None:
        """Start with no window. One opens at the first picture in the mode "human"."""
        self._figure: Figure | None = None

    def show(self, mode: str, joint: Floats, prices: Floats | None) -> Frame:
        """Render the joint action `joint` (agents, periods) and any `prices` (periods,).

        Return text for the `mode` "ansi", and an image for "rgb_array". For "human", draw in the
        window, or print the text if there is no display, and return None.
        """
        check_render_mode(mode)
        if mode != "human":
            return as_text(joint, prices) if mode == "ansi" else as_image(joint, prices)
        from matplotlib import pyplot

        self._figure = self._figure or pyplot.figure("nash-env", layout="constrained")
        if self._figure.canvas.required_interactive_framework is None:
            print(as_text(joint, prices))
        else:
            _draw(self._figure, joint, prices)
            pyplot.pause(0.001)
        return None

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
            self._figure = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Make a pickled or copied screen a new one, with no window."""
        return Screen, ()
