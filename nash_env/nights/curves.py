"""The exact cheapest way to charge on a tree of prices, by dynamic programming.

A car's state is one number, its *need*: the energy that it must still take. At each node, the
marginal cost of that need is a rising, piecewise linear *curve*. A curve is stored as its corners,
and is vertical beyond both ends. Going up the tree:

- To join a node's children, add their marginal costs at equal energy.
- To add the node's own choice, add the energies at equal marginal cost.
- To apply the battery's bounds, cut the curve.

The second step also gives the node's *rule*: the amount to take, as a piecewise linear function of
the need. Going down the tree, each node reads its amount off its rule. All costs are weighted by
their node's probability.
"""

import numpy as np

from nash_env.nights.kernels import inlined_allowed_range
from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.compiling import inlined, kernel

#: The columns of an array of corners. The value is a curve's marginal cost, or a rule's amount.
_ENERGY = 0
_VALUE = 1
#: The columns of an array of spans. Curves lie end to end in one array of corners, and a span gives
#: the rows at which one curve begins and ends, and the node to which it belongs.
_BEGIN = 0
_END = 1
_OWNER = 2


def cheapest_amounts(tree: Tree, needs: Needs, curvatures: Floats, slopes: Floats) -> Floats:
    """Return the energy that each stay takes at each node to pay the least, (stays, nodes).

    A node of `tree` is one period with one history of live prices. Taking x at node n in period t
    costs stay k `curvatures[k, t]`·x² + `slopes[k, n]`·x. The expected cost over `tree` is
    minimised, within the limits and the energy of `needs`.
    """
    taken = np.zeros(slopes.shape)
    _write_cheapest(
        tree.starts, tree.parents, tree.node_chances, *needs.span, needs.usable_limits,
        needs.energy, needs.max_needs, needs.discharge_depths is not None,
        curvatures, slopes, taken,
    )  # fmt: skip
    return taken


@kernel
def _write_cheapest(
    starts: Integers,
    parents: Integers,
    chances: Floats,
    first_periods: Integers,
    last_periods: Integers,
    limits: Floats,
    energy: Floats,
    max_needs: Floats,
    can_discharge: bool,
    curvatures: Floats,
    slopes: Floats,
    taken: Floats,
) -> None:
    """Write into `taken` (stays, nodes) the amounts that minimise each stay's expected cost.

    Args:
        starts, parents, chances: the tree of price scenarios: each period's first node, followed by
            the number of nodes, and each node's parent and probability.
        first_periods, last_periods: each stay's first and last period, inclusive. Entries of
            `taken` outside them are left as they are.
        limits: the most that each stay may take in each period, (stays, periods).
        energy, max_needs: each stay's need on arrival, and with its battery at the lowest.
        can_discharge: whether a car may also take negative amounts.
        curvatures, slopes: taking x at node n in period t costs stay k
            `curvatures[k, t]`·x² + `slopes[k, n]`·x.
    """
    # A node's curve has at most three corners for each node of its subtree.
    curve_capacity = 3 * len(parents)
    rule_capacity = 0
    for t in range(len(starts) - 1):
        rule_capacity += 3 * (t + 1) * (starts[t + 1] - starts[t])
    # Each step reads `curves` and writes `spare`, and then the two arrays swap roles.
    curves = np.empty((curve_capacity, 2))
    spare = np.empty((curve_capacity, 2))
    rules = np.empty((rule_capacity, 2))
    spans = np.empty((len(parents), 3), np.int64)
    rule_spans = np.empty((len(parents), 2), np.int64)
    needs_after = np.empty(len(parents))

    for k in range(len(energy)):
        # After its last period a car must need nothing, so each curve there is one corner.
        n_curves = starts[last_periods[k] + 1] - starts[last_periods[k]]
        rules_end = 0
        for j in range(n_curves):
            curves[j, _ENERGY] = curves[j, _VALUE] = 0.0
            spans[j, _BEGIN] = j
            spans[j, _END] = j + 1

        # Go up the tree, and build each node's curve and rule.
        for t in range(last_periods[k], first_periods[k] - 1, -1):
            while n_curves > starts[t + 1] - starts[t]:
                n_curves = _join_siblings(curves, spans, n_curves, spare)
                curves, spare = spare, curves
            high = limits[k, t]
            low = -high if can_discharge else 0.0
            end = 0
            for j in range(n_curves):
                node = starts[t] + j
                begin = end
                marginal_low = chances[node] * (slopes[k, node] + 2 * curvatures[k, t] * low)
                marginal_high = chances[node] * (slopes[k, node] + 2 * curvatures[k, t] * high)
                rule_spans[node, _BEGIN] = rules_end
                end, rules_end = _add_choice(
                    curves[spans[j, _BEGIN] : spans[j, _END]], low, high, marginal_low,
                    marginal_high, spare, begin, rules, rules_end,
                )  # fmt: skip
                rule_spans[node, _END] = rules_end
                spans[j, _BEGIN], end = _cut(spare, begin, end, max_needs[k])
                spans[j, _END] = end
                spans[j, _OWNER] = parents[node]
            curves, spare = spare, curves

        # Go down the tree, and read each node's amount off its rule.
        for t in range(first_periods[k], last_periods[k] + 1):
            later_limits = limits[k, t + 1 :].sum()
            for node in range(starts[t], starts[t + 1]):
                need = energy[k] if t == first_periods[k] else needs_after[parents[node]]
                amount = _read_rule(rules[rule_spans[node, _BEGIN] : rule_spans[node, _END]], need)
                reserve = max_needs[k] - need if can_discharge else 0.0
                low, high = inlined_allowed_range(need, limits[k, t], later_limits, reserve)
                taken[k, node] = min(max(amount, low), high)
                needs_after[node] = need - taken[k, node]


@inlined
def _interpolate(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """Return the height at `x` of the line from (x0, y0) to (x1, y1), clamped to its ends.

    The result is `y0` if `x` <= `x0`, and otherwise `y1` if `x` >= `x1`.
    """
    if x <= x0:
        return y0
    if x >= x1:
        return y1
    return y0 + (y1 - y0) * ((x - x0) / (x1 - x0))


@inlined
def _read_curve(corners: Floats, next_corner: int, axis: int, position: float) -> float:
    """Return the other coordinate of a curve at the point whose coordinate `axis` is `position`.

    `corners` are rows of (energy, value), and `axis` is 0 for the energy or 1 for the value. The
    point lies between the rows `next_corner - 1` and `next_corner`. Beyond an end, that end counts.
    """
    before = max(next_corner - 1, 0)
    after = min(next_corner, len(corners) - 1)
    x0 = corners[before, axis]
    x1 = corners[after, axis]
    return _interpolate(position, x0, x1, corners[before, 1 - axis], corners[after, 1 - axis])


@inlined
def _put_corner(corners: Floats, row: int, energy: float, value: float) -> int:
    """Write the corner (`energy`, `value`) into `corners[row]`, and return `row + 1`."""
    corners[row, _ENERGY] = energy
    corners[row, _VALUE] = value
    return row + 1


@kernel
def _join_siblings(curves: Floats, spans: Integers, n_curves: int, out: Floats) -> int:
    """Join neighbouring curves of the same node in pairs, and return how many curves are left.

    `curves` holds rows of (energy, marginal cost), and joining adds marginal costs at equal energy.
    Each of the first `n_curves` rows of `spans` is one curve's (begin, end, node), where begin and
    end are rows of `curves`. The results are written into `out`, and `spans` is overwritten to
    locate them there. Joining by pairs keeps the work in proportion, however many children a node
    has.
    """
    j = 0
    n_joined = 0
    end = 0
    while j < n_curves:
        begin = end
        owner = spans[j, _OWNER]
        curve = curves[spans[j, _BEGIN] : spans[j, _END]]
        if j + 1 < n_curves and spans[j + 1, _OWNER] == owner:
            end = _join(curve, curves[spans[j + 1, _BEGIN] : spans[j + 1, _END]], out, end)
            j += 2
        else:
            for i in range(len(curve)):
                end = _put_corner(out, end, curve[i, _ENERGY], curve[i, _VALUE])
            j += 1
        spans[n_joined, _BEGIN] = begin
        spans[n_joined, _END] = end
        spans[n_joined, _OWNER] = owner
        n_joined += 1
    return n_joined


@inlined
def _join(first: Floats, second: Floats, out: Floats, end: int) -> int:
    """Add the marginal costs of two curves at equal energy, and write the sum into `out[end:]`.

    Each curve is rows of (energy, marginal cost). Return the row of `out` after the last written.
    """
    i = 0
    j = 0
    while i < len(first) or j < len(second):
        first_energy = first[i, _ENERGY] if i < len(first) else np.inf
        second_energy = second[j, _ENERGY] if j < len(second) else np.inf
        if first_energy < second_energy:
            value = first[i, _VALUE] + _read_curve(second, j, _ENERGY, first_energy)
            end = _put_corner(out, end, first_energy, value)
            i += 1
        elif second_energy < first_energy:
            value = second[j, _VALUE] + _read_curve(first, i, _ENERGY, second_energy)
            end = _put_corner(out, end, second_energy, value)
            j += 1
        else:
            end = _put_corner(out, end, first_energy, first[i, _VALUE] + second[j, _VALUE])
            i += 1
            j += 1
    return end


@inlined
def _add_choice(
    curve: Floats,
    low: float,
    high: float,
    marginal_low: float,
    marginal_high: float,
    out: Floats,
    end: int,
    rules: Floats,
    rules_end: int,
) -> tuple[int, int]:
    """Extend the marginal cost `curve` of a node's future by the node's own choice of an amount.

    A curve is rows of (energy still needed, marginal cost). The amount runs from `low` to `high`,
    and its marginal cost from `marginal_low` to `marginal_high`. The new curve is written into
    `out[end:]`, and rows of (need, best amount) into `rules[rules_end:]`. Return the row after the
    last written in `out`, and in `rules`.
    """
    # While the future is cheaper than this node, the node takes as little as it may.
    i = 0
    while i < len(curve) and curve[i, _VALUE] < marginal_low:
        end = _put_corner(out, end, curve[i, _ENERGY] + low, curve[i, _VALUE])
        i += 1
    need = _read_curve(curve, i, _VALUE, marginal_low) + low
    end = _put_corner(out, end, need, marginal_low)
    rules_end = _put_corner(rules, rules_end, need, low)

    # In between, the node and the future share the need at equal marginal cost.
    while i < len(curve) and curve[i, _VALUE] < marginal_high:
        amount = _interpolate(curve[i, _VALUE], marginal_low, marginal_high, low, high)
        need = curve[i, _ENERGY] + amount
        end = _put_corner(out, end, need, curve[i, _VALUE])
        rules_end = _put_corner(rules, rules_end, need, amount)
        i += 1
    need = _read_curve(curve, i, _VALUE, marginal_high) + high
    end = _put_corner(out, end, need, marginal_high)
    rules_end = _put_corner(rules, rules_end, need, high)

    # Once the future is dearer, the node takes as much as it may.
    while i < len(curve):
        end = _put_corner(out, end, curve[i, _ENERGY] + high, curve[i, _VALUE])
        i += 1
    return end, rules_end


@inlined
def _cut(corners: Floats, begin: int, end: int, max_need: float) -> tuple[int, int]:
    """Cut the curve `corners[begin:end]`, in place, to the energies from 0 to `max_need`.

    `corners` holds rows of (energy, marginal cost), by rising energy. Return the curve's new
    `begin` and `end`.
    """
    while begin + 1 < end and corners[begin + 1, _ENERGY] <= 0:
        begin += 1
    if corners[begin, _ENERGY] < 0:
        _put_corner(corners, begin, 0.0, _read_curve(corners[begin:end], 1, _ENERGY, 0.0))

    while end - 1 > begin and corners[end - 2, _ENERGY] >= max_need:
        end -= 1
    if corners[end - 1, _ENERGY] > max_need:
        value = _read_curve(corners[begin:end], end - 1 - begin, _ENERGY, max_need)
        _put_corner(corners, end - 1, max_need, value)
    return begin, end


@inlined
def _read_rule(rule: Floats, need: float) -> float:
    """Return the amount to take at `need`, by interpolating a node's `rule` of (need, amount)."""
    next_corner = 0
    while next_corner < len(rule) and rule[next_corner, _ENERGY] < need:
        next_corner += 1
    return _read_curve(rule, next_corner, _ENERGY, need)
