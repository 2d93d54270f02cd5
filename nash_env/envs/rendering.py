"""Pictures of a joint action: each agent's profile stacked over the periods, with the price."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import require_known
from nash_env.games.base import Game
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


def as_text(game: Game, joint: Floats) -> str:
    """One line a period, with a bar in which each agent has its own mark."""
    prices, sizes = game.mean_prices(joint), np.abs(joint)
    edges = np.rint(sizes.cumsum(0) * _BAR_WIDTH / (sizes.sum(0).max() or 1)).astype(int)
    lines = ["coord.     total" if prices is None else "period      load     price"]
    for k, widths in enumerate(np.diff(edges, axis=0, prepend=0).T):
        bar = "".join(_MARKS[i % len(_MARKS)] * widths[i] for i in np.flatnonzero(widths))
        price = "" if prices is None else f" {prices[k]:9.4g}"
        lines.append(f"{k:6} {joint[:, k].sum():9.4g}{price}  {bar}")
    return "\n".join(lines)


def _draw(figure: "Figure", game: Game, joint: Floats) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    figure.clear()
    axes, periods = figure.subplots(), np.arange(game.dimension)
    layers = [group.sum(0) for group in np.array_split(joint, min(len(joint), _MOST_LAYERS))]
    above, below = np.zeros(game.dimension), np.zeros(game.dimension)
    for k, layer in enumerate(layers):
        bottom = np.where(layer < 0, below, above)
        axes.bar(periods, layer, bottom=bottom, color=colormaps["tab20"](k))
        above, below = above + np.maximum(layer, 0), below + np.minimum(layer, 0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if (prices := game.mean_prices(joint)) is None:
        axes.set(xlabel="coordinate", ylabel="action, stacked by agent")
        return
    axes.set(xlabel="period", ylabel="energy, stacked by car")
    right = axes.twinx()
    right.plot(periods, prices, "k.-")
    right.set_ylabel("mean price (line)")


def as_image(game: Game, joint: Floats) -> NDArray[np.uint8]:
    """A 400 × 640 RGB image."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4), dpi=100, layout="constrained")
    _draw(figure, game, joint)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


class Screen:
    """Its window opens on first use. With no display, "human" prints the text form."""

    def __init__(self) -> None:
        self._figure: Figure | None = None

    def show(self, mode: str, game: Game, joint: Floats) -> Frame:
        check_render_mode(mode)
        if mode != "human":
            return as_text(game, joint) if mode == "ansi" else as_image(game, joint)
        from matplotlib import pyplot

        self._figure = self._figure or pyplot.figure("nash-env", layout="constrained")
        if self._figure.canvas.required_interactive_framework is None:
            print(as_text(game, joint))
        else:
            _draw(self._figure, game, joint)
            pyplot.pause(0.001)
        return None

    def close(self) -> None:
        if self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
            self._figure = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Screen, ()
