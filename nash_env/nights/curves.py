"""The exact cheapest way to charge on a tree of prices, by dynamic programming.

A car's state is one number, the energy that it still needs. At each node, the marginal cost of that
need is a rising, piecewise linear *curve*. It is held as its corners, and is vertical beyond both
ends. Going up the tree:

- To join a node's children, add their marginal costs at equal energy.
- To add the node's own choice, add the energies at equal marginal cost.
- To apply the battery's bounds, cut the curve.

Going down, each node reads off its choice. All costs are weighted by their node's chance.
"""

import numpy as np

from nash_env.nights.kernels import inlined_allowed_range
from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.compiling import inlined, kernel

#: A corner is a row of an energy and a marginal cost. In a node's rule it has a choice for a cost.
_ENERGY, _VALUE = 0, 1
#: Curves lie end to end in an array of corners. A span is a row that says where one is, and whose.
_BEGIN, _END, _OWNER = 0, 1, 2


def cheapest(tree: Tree, needs: Needs, curvatures: Floats, slopes: Floats) -> Floats:
    """Return what each stay takes at each node, (K, nodes), to pay the least in expectation.

    Taking x at node n in period t costs stay k `curvatures[k, t]`·x² + `slopes[k, n]`·x.
    """
    taken = np.zeros(slopes.shape)
    _cheapest(
        tree.starts, tree.parents, tree.node_chances, *needs.span, needs.usable_limits,
        needs.energy, needs.most_needed, needs.depths is not None, curvatures, slopes, taken,
    )  # fmt: skip
    return taken


@kernel
def _cheapest(
    starts: Integers,
    parents: Integers,
    chances: Floats,
    first: Integers,
    last: Integers,
    limits: Floats,
    energy: Floats,
    most_needed: Floats,
    gives_back: bool,
    curvatures: Floats,
    slopes: Floats,
    taken: Floats,
) -> None:
    """Write the result of `cheapest` into `taken`."""
    # A node's curve has at most three corners for each node from it on.
    room, room_for_rules = 3 * len(parents), 0
    for t in range(len(starts) - 1):
        room_for_rules += 3 * (t + 1) * (starts[t + 1] - starts[t])
    curves, spare, rules = np.empty((room, 2)), np.empty((room, 2)), np.empty((room_for_rules, 2))
    spans, rule_spans = np.empty((len(parents), 3), np.int64), np.empty((len(parents), 2), np.int64)
    needs_after = np.empty(len(parents))
    for k in range(len(energy)):
        # After its last period a car must need nothing, so each curve there is one corner.
        count, rules_end = starts[last[k] + 1] - starts[last[k]], 0
        for j in range(count):
            curves[j, _ENERGY] = curves[j, _VALUE] = 0.0
            spans[j, _BEGIN], spans[j, _END] = j, j + 1
        for t in range(last[k], first[k] - 1, -1):
            while count > starts[t + 1] - starts[t]:
                count = _join_siblings(curves, spans, count, spare)
                curves, spare = spare, curves
            most, end = limits[k, t], 0
            least = -most if gives_back else 0.0
            for j in range(count):
                node, begin = starts[t] + j, end
                at_least = chances[node] * (slopes[k, node] + 2 * curvatures[k, t] * least)
                at_most = chances[node] * (slopes[k, node] + 2 * curvatures[k, t] * most)
                rule_spans[node, _BEGIN] = rules_end
                end, rules_end = _add_choice(
                    curves[spans[j, _BEGIN] : spans[j, _END]], least, most, at_least, at_most,
                    spare, begin, rules, rules_end,
                )  # fmt: skip
                rule_spans[node, _END] = rules_end
                spans[j, _BEGIN], end = _cut(spare, begin, end, most_needed[k])
                spans[j, _END], spans[j, _OWNER] = end, parents[node]
            curves, spare = spare, curves

        for t in range(first[k], last[k] + 1):
            later = limits[k, t + 1 :].sum()
            for node in range(starts[t], starts[t + 1]):
                need = energy[k] if t == first[k] else needs_after[parents[node]]
                wanted = _read(rules[rule_spans[node, _BEGIN] : rule_spans[node, _END]], need)
                reserve = most_needed[k] - need if gives_back else 0.0
                least, most = inlined_allowed_range(need, limits[k, t], later, reserve)
                taken[k, node] = min(max(wanted, least), most)
                needs_after[node] = need - taken[k, node]


@inlined
def _between(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """Return the height at `x` of the line from (x0, y0) to (x1, y1), or that of its nearer end."""
    if x <= x0:
        return y0
    if x >= x1:
        return y1
    return y0 + (y1 - y0) * ((x - x0) / (x1 - x0))


@inlined
def _crossing(corners: Floats, following: int, axis: int, place: float) -> float:
    """Return a curve's other coordinate where `axis` is `place`, before the corner `following`."""
    before, after = max(following - 1, 0), min(following, len(corners) - 1)
    x0, x1 = corners[before, axis], corners[after, axis]
    return _between(place, x0, x1, corners[before, 1 - axis], corners[after, 1 - axis])


@inlined
def _append(corners: Floats, end: int, energy: float, value: float) -> int:
    corners[end, _ENERGY], corners[end, _VALUE] = energy, value
    return end + 1


@kernel
def _join_siblings(curves: Floats, spans: Integers, count: int, out: Floats) -> int:
    """Join `count` curves into `out`, two of one owner at a time. Return how many are left.

    Joining by pairs keeps the work in proportion, however many children a node has.
    """
    j = left = end = 0
    while j < count:
        begin, owner = end, spans[j, _OWNER]
        curve = curves[spans[j, _BEGIN] : spans[j, _END]]
        if j + 1 < count and spans[j + 1, _OWNER] == owner:
            end = _join(curve, curves[spans[j + 1, _BEGIN] : spans[j + 1, _END]], out, end)
            j += 2
        else:
            for i in range(len(curve)):
                end = _append(out, end, curve[i, _ENERGY], curve[i, _VALUE])
            j += 1
        spans[left, _BEGIN], spans[left, _END], spans[left, _OWNER] = begin, end, owner
        left += 1
    return left


@inlined
def _join(one: Floats, other: Floats, out: Floats, end: int) -> int:
    """Append to `out` the sum of two curves' marginal costs at equal energy. Return its end."""
    i = j = 0
    while i < len(one) or j < len(other):
        own = one[i, _ENERGY] if i < len(one) else np.inf
        others = other[j, _ENERGY] if j < len(other) else np.inf
        if own < others:
            end = _append(out, end, own, one[i, _VALUE] + _crossing(other, j, _ENERGY, own))
            i += 1
        elif others < own:
            end = _append(out, end, others, other[j, _VALUE] + _crossing(one, i, _ENERGY, others))
            j += 1
        else:
            end = _append(out, end, own, one[i, _VALUE] + other[j, _VALUE])
            i, j = i + 1, j + 1
    return end


@inlined
def _add_choice(
    curve: Floats,
    least: float,
    most: float,
    at_least: float,
    at_most: float,
    out: Floats,
    end: int,
    rules: Floats,
    rules_end: int,
) -> tuple[int, int]:
    """Append to `out` a `curve` with one more choice, and to `rules` that choice for each need.

    The choice runs from `least` to `most`, and its marginal cost from `at_least` to `at_most`.
    Return the new ends of both arrays.
    """
    i = 0
    while i < len(curve) and curve[i, _VALUE] < at_least:
        end = _append(out, end, curve[i, _ENERGY] + least, curve[i, _VALUE])
        i += 1
    need = _crossing(curve, i, _VALUE, at_least) + least
    end, rules_end = _append(out, end, need, at_least), _append(rules, rules_end, need, least)
    while i < len(curve) and curve[i, _VALUE] < at_most:
        choice = _between(curve[i, _VALUE], at_least, at_most, least, most)
        need = curve[i, _ENERGY] + choice
        end = _append(out, end, need, curve[i, _VALUE])
        rules_end = _append(rules, rules_end, need, choice)
        i += 1
    need = _crossing(curve, i, _VALUE, at_most) + most
    end, rules_end = _append(out, end, need, at_most), _append(rules, rules_end, need, most)
    while i < len(curve):
        end = _append(out, end, curve[i, _ENERGY] + most, curve[i, _VALUE])
        i += 1
    return end, rules_end


@inlined
def _cut(corners: Floats, begin: int, end: int, most_needed: float) -> tuple[int, int]:
    """Cut the curve from `begin` to `end` to needs of 0 to `most_needed`. Return its new span."""
    while begin + 1 < end and corners[begin + 1, _ENERGY] <= 0:
        begin += 1
    if corners[begin, _ENERGY] < 0:
        _append(corners, begin, 0.0, _crossing(corners[begin:end], 1, _ENERGY, 0.0))
    while end - 1 > begin and corners[end - 2, _ENERGY] >= most_needed:
        end -= 1
    if corners[end - 1, _ENERGY] > most_needed:
        value = _crossing(corners[begin:end], end - 1 - begin, _ENERGY, most_needed)
        _append(corners, end - 1, most_needed, value)
    return begin, end


@inlined
def _read(rule: Floats, need: float) -> float:
    """Return a node's choice at this `need`."""
    following = 0
    while following < len(rule) and rule[following, _ENERGY] < need:
        following += 1
    return _crossing(rule, following, _ENERGY, need)
