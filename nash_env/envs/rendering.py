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
Frame = str | NDArray[np.uint8] | None
_MARKS = "0123456789abcdefghijklmnopqrstuvwxyz"
_BAR_WIDTH, _MOST_LAYERS = 50, 20


def check_render_mode(mode: str) -> None:
    """Refuse one that is unknown, or that cannot be drawn in this install."""
    require_known("render mode", [mode], RENDER_MODES)
    if mode != "ansi":
        require_packages(f"The render mode {mode!r}", "matplotlib")


def as_text(joint: Floats, prices: Floats | None) -> str:
    """Write a line for each period of `joint` (N, d), with a bar of each agent's own mark.

    In a game with `prices` (d,), what cars give back follows a minus sign. A price that is not
    known yet is NaN, and is left blank.
    """
    per_mark = (np.abs(joint).sum(0).max() or 1) / _BAR_WIDTH
    lines = ["coord.     total" if prices is None else "period      load     price"]
    for period, amounts in enumerate(joint.T):
        if prices is None:
            price, bar = "", _bar(np.abs(amounts) / per_mark)
        else:
            price = " " * 10 if np.isnan(prices[period]) else f" {prices[period]:9.4g}"
            bar = _bar(np.maximum(amounts, 0) / per_mark)
            if given_back := _bar(np.maximum(-amounts, 0) / per_mark):
                bar += f"-{given_back}"
        lines.append(f"{period:6} {amounts.sum():9.4g}{price}  {bar}")
    return "\n".join(lines)


def _bar(lengths: Floats) -> str:
    """Repeat each agent's mark about as often as its entry in `lengths` says."""
    widths = np.diff(np.rint(lengths.cumsum()).astype(int), prepend=0)
    return "".join(_MARKS[agent % len(_MARKS)] * widths[agent] for agent in np.flatnonzero(widths))


def _draw(figure: "Figure", joint: Floats, prices: Floats | None) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    figure.clear()
    axes, periods = figure.subplots(), np.arange(joint.shape[1])
    layers = [group.sum(0) for group in np.array_split(joint, min(len(joint), _MOST_LAYERS))]
    above, below = np.zeros(len(periods)), np.zeros(len(periods))
    for k, layer in enumerate(layers):
        bottom = np.where(layer < 0, below, above)
        axes.bar(periods, layer, bottom=bottom, color=colormaps["tab20"](k))
        above, below = above + np.maximum(layer, 0), below + np.minimum(layer, 0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if prices is None:
        axes.set(xlabel="coordinate", ylabel="action, stacked by agent")
        return
    axes.set(xlabel="period", ylabel="energy, stacked by car")
    right = axes.twinx()
    right.plot(periods, prices, "k.-")
    right.set_ylabel("mean price (line)")


def as_image(joint: Floats, prices: Floats | None) -> NDArray[np.uint8]:
    """Draw the joint action (N, d) and any `prices` (d,) as a 400 × 640 RGB image."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4), dpi=100, layout="constrained")
    _draw(figure, joint, prices)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


class Screen:
    """Its window opens on first use. With no display, "human" prints the text form."""

    def __init__(self) -> None:
        self._figure: Figure | None = None

    def show(self, mode: str, joint: Floats, prices: Floats | None) -> Frame:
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
        if self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
            self._figure = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Screen, ()
