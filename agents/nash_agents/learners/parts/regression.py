"""The regression (10) and (11) of `adaptive`: the slope of a block's costs, robust to outliers."""

from typing import NamedTuple

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


class Fit(NamedTuple):
    """The result of `regress`. A residual is a cost less what the running gradient explains.

    Attributes:
        slope: b of (11), the residuals' slope in each coordinate, (seeds, agents, d).
        centre: x̂, the mean of the block's actions, (seeds, agents, d).
        level: the median residual, (seeds, agents, 1).
        spread: half the distance from the second smallest residual to the second largest.
    """

    slope: Floats
    centre: Floats
    level: Floats
    spread: Floats


def regress(
    played: Floats,
    costs: Floats,
    gradient: Floats,
    width: Floats,
    reach: Floats,
    usual_spread: Floats,
    outlier: float,
    ridge: float,
) -> Fit:
    """Regress one block's costs on its actions, coordinate by coordinate, and return the `Fit`.

    Args:
        played: the block's actions, (rounds, seeds, agents, d).
        costs: their costs, (rounds, seeds, agents, 1).
        gradient: the running gradient, (seeds, agents, d). What it explains is subtracted first.
        width: the probes' size as a share of `reach`, (seeds, agents, d or 1).
        reach: how far each coordinate can vary, (seeds, agents, d).
        usual_spread: the residuals' spread in earlier blocks, (seeds, agents, 1), or 0 if unknown.
        outlier: a residual is clipped at this many spreads from the median. The spread is the
            smaller of the block's own and any `usual_spread`.
        ridge: the ridge of the regression, in squared probe sizes.
    """
    n_rounds = len(played)
    d = played.shape[-1]
    fit = Fit(
        slope=np.empty(gradient.shape),
        centre=np.empty(gradient.shape),
        level=np.empty(usual_spread.shape),
        spread=np.empty(usual_spread.shape),
    )
    _regress_rows(
        played.reshape(n_rounds, -1, d),
        costs.reshape(n_rounds, -1),
        float(outlier),
        float(ridge),
        unrolled(d),
        gradient.reshape(-1, d),
        reach.reshape(-1, d),
        fit.slope.reshape(-1, d),
        fit.centre.reshape(-1, d),
        width.reshape(-1, width.shape[-1]),
        usual_spread.ravel(),
        fit.level.ravel(),
        fit.spread.ravel(),
    )
    return fit


@kernel
def _regress_rows(
    played: Floats,
    costs: Floats,
    outlier: float,
    ridge: float,
    token: Unrolled,
    gradient: Floats,
    reach: Floats,
    slope: Floats,
    centre: Floats,
    width: Floats,
    usual_spread: Floats,
    level: Floats,
    spread: Floats,
) -> None:
    """Regress each row's `costs` on its `played` actions, one coordinate at a time.

    A row is one agent of one seed. A residual is a cost less what `gradient` explains. Write the
    residuals' slope into `slope` and the mean action into `centre`, both (rows, d). Write the
    residuals' median into `level` and their spread into `spread`, both (rows,).

    Args:
        played, costs: a block's actions, (rounds, rows, d), and their costs, (rounds, rows).
        outlier: a residual is clipped at this many spreads from the median.
        ridge: the ridge of the regression, in squared probe sizes.
        token: `unrolled(d)`.
        gradient, reach: the running gradient, and each coordinate's range, (rows, d).
        width: the probes' size as a share of `reach`, (rows, d or 1).
        usual_spread: the spread in earlier blocks, (rows,), or 0 if unknown. It is used for
            clipping if it is less than the block's own.
    """
    n_rounds = played.shape[0]
    d = len(token) or played.shape[2]
    residuals = np.empty(n_rounds)
    ranked = np.empty(n_rounds)  # the residuals in rising order
    denominator = np.empty(d)
    for i in range(played.shape[1]):
        for k in range(d):
            amplitude = width[i, k if width.shape[1] > 1 else 0] * reach[i, k]
            centre[i, k] = 0.0
            slope[i, k] = 0.0
            denominator[k] = ridge * amplitude**2
        for j in range(n_rounds):
            for k in range(d):
                centre[i, k] += played[j, i, k] * (1 / n_rounds)

        # (10): the residuals, their median and their spread.
        for j in range(n_rounds):
            value = costs[j, i]
            for k in range(d):
                value -= gradient[i, k] * (played[j, i, k] - centre[i, k])
            residuals[j] = value
            # This insertion sort has no branch, since random costs would defeat branch prediction.
            for n in range(j):
                ranked[n], value = min(ranked[n], value), max(ranked[n], value)
            ranked[j] = value
        level[i] = (ranked[n_rounds // 2 - 1] + ranked[n_rounds // 2]) / 2
        spread[i] = (ranked[-2] - ranked[1]) / 2
        limit = outlier * (min(usual_spread[i], spread[i]) if usual_spread[i] > 0 else spread[i])

        # (11): the slope of the clipped residuals in each coordinate.
        for j in range(n_rounds):
            clipped = min(max(residuals[j] - level[i], -limit), limit)
            for k in range(d):
                offset = played[j, i, k] - centre[i, k]
                slope[i, k] += clipped * offset
                denominator[k] += offset * offset
        for k in range(d):
            slope[i, k] = slope[i, k] / denominator[k] if reach[i, k] > 0 else 0.0
