"""The hidden Markov matcher's inner loop.

A state is a point on a directed edge near a fix. Costs are negative log-probabilities: a state costs
its distance from the fix, and a move costs its detour (route length less straight distance) over a
scale that grows with the time between the fixes, after Newson and Krumm. Since that is linear in
the route's length, one A* search from all the previous states at once makes a whole Viterbi step.
The search also starts from the states of the two fixes before, at a price: that is how outliers
are passed over. Where no route is worth its price, a new piece begins.
"""

import math

import numpy as np

from roadpriv._base.arrays import Bools, Floats, Ints, compiled, inlined
from roadpriv.city._roads import Network
from roadpriv.routing import _heap as heap

MOST_SKIPPED = 2  # fixes in a row that a route may pass over
SKIP, NEW_PIECE, U_TURN = 9.0, 20.0, 5.0  # their costs
BEAM = 10.0  # states this much worse than the best are dropped
TOP_SPEED = 55.0  # m/s
BACKWARD = 5.0  # GPS errors by which a standing vehicle may seem to roll back


@inlined
def emission_cost(distance: float, gps_error: float) -> float:
    """Gaussian to 2.5 errors, then exponential, since GPS errors have long tails."""
    z = distance / gps_error
    return 0.5 * z * z if z < 2.5 else 2.5 * z - 3.125


@inlined
def detour_scale(seconds: float, gps_error: float) -> float:
    """Give the metres of detour that cost 1."""
    return 0.8 * gps_error + 0.9 * min(seconds, 300.0)


@compiled
def viterbi(
    network: Network,
    xy: Floats,
    seconds: Floats,
    fresh: Bools,
    candidates: tuple[Ints, Floats, Floats],
    gps_error: float,
) -> tuple[Ints, Floats, Ints, Bools]:
    """Find the cheapest explanation of the fixes. No route leads into a `fresh` fix.

    Gives, for each fix, its place in the route (-1 if passed over) and its offset along that edge;
    then the route's edges, and which of them start a piece.
    """
    tail, head, length, twin = network.tail, network.head, network.length, network.twin
    out_start, node_xy = network.out_start, network.node_xy
    near_edge, near_offset, near_distance = candidates
    fixes, width = len(xy), 2 * near_edge.shape[1]

    # Fix k owns the states first[k]:first[k + 1]; a state's route in is paths[path_start:path_end].
    first = np.zeros(fixes + 1, np.int64)
    room = fixes * width
    edge, owner, parent = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    path_start, path_end = np.empty(room, np.int64), np.empty(room, np.int64)
    offset, cost, joined = np.empty(room), np.empty(room), np.empty(room, np.bool_)
    paths, used = np.empty(4 * fixes + 1024, np.int64), 0

    # The search labels the start of each edge, in metres.
    label, travelled = np.empty(len(tail)), np.empty(len(tail))
    came_from, origin = np.empty(len(tail), np.int64), np.empty(len(tail), np.int64)
    seen, settled, wanted = np.full(len(tail), -1), np.full(len(tail), -1), np.full(len(tail), -1)
    slot = np.empty(len(tail), np.int64)
    keys, items = np.empty(4 * len(tail) + 64), np.empty(4 * len(tail) + 64, np.int64)
    emission, searched = np.empty(width), np.empty(width, np.bool_)
    reach = np.empty(MOST_SKIPPED + 2)

    closed_cost, closed_state = 0.0, -1  # the best explanation so far, and its last state
    since, state_before = 0, -1  # the last fresh fix, and `closed_state` as it was then
    for k in range(fixes):
        if fresh[k]:
            closed_cost, since, state_before = 0.0, k, closed_state
        x, y, base = xy[k, 0], xy[k, 1], first[k]
        scale = detour_scale(seconds[k] - seconds[k - 1] if k > since else 0.0, gps_error)
        restart, restart_from = closed_cost + NEW_PIECE, closed_state
        if SKIP * (k - since) < restart:  # the first piece is free
            restart, restart_from = SKIP * (k - since), state_before
        number, best, slack = 0, closed_cost + SKIP, -np.inf
        for c in range(near_edge.shape[1]):
            street = near_edge[k, c]
            if street < 0:
                break
            here = emission_cost(near_distance[k, c], gps_error)
            slack = max(slack, near_distance[k, c] - scale * here)
            best = min(best, restart + here)
            for e, at in ((street, near_offset[k, c]), (twin[street], length[street] - near_offset[k, c])):
                if e >= 0:
                    s = base + number
                    edge[s], offset[s], owner[s], cost[s] = e, at, k, restart + here
                    parent[s], joined[s] = restart_from, False
                    emission[number], searched[number], wanted[e], slot[e] = here, False, k, number
                    number += 1

        size, open_targets = 0, number
        sources = first[max(k - 1 - MOST_SKIPPED, since)] if number else base
        source, lead, straight = base, -1, 0.0
        while True:
            # Take the next earlier state, or else the next edge of the search; then go on from its end.
            if source > sources:
                source -= 1
                if owner[source] != lead:
                    lead = owner[source]
                    straight = math.sqrt((x - xy[lead, 0]) ** 2 + (y - xy[lead, 1]) ** 2)
                    reach[k - lead] = TOP_SPEED * (seconds[k] - seconds[lead]) + 10 * gps_error
                e, start, previous = edge[source], source, -1
                price = (cost[source] + SKIP * (k - 1 - lead)) * scale - straight
                for turned, same in enumerate((e, twin[e])):
                    if same < 0 or wanted[same] != k:
                        continue
                    s = base + slot[same]
                    move = (length[e] - offset[s] if turned else offset[s]) - offset[source]
                    if abs(move) > reach[k - lead] or (not turned and move < -BACKWARD * gps_error):
                        continue
                    metres = abs(move) if turned else max(move, -2 * move)
                    total = (price + metres) / scale + U_TURN * turned + emission[slot[same]]
                    if total < cost[s]:
                        cost[s], parent[s], joined[s] = total, source, True
                        best = min(best, total)
                gone = length[e] - offset[source]
                price += gone
            else:
                if size == 0 or open_targets == 0 or keys[0] > (best + BEAM) * scale:
                    break
                e = items[0]
                size = heap.pop(keys, items, size)
                if settled[e] == k:
                    continue
                settled[e], start, previous = k, origin[e], e
                if wanted[e] == k:
                    open_targets -= 1
                    s = base + slot[e]
                    total = (label[e] + offset[s]) / scale + emission[slot[e]]
                    if total < cost[s] and travelled[e] + offset[s] <= reach[k - owner[start]]:
                        cost[s], parent[s], joined[s], searched[slot[e]] = total, start, True, True
                        best = min(best, total)
                gone, price = travelled[e] + length[e], label[e] + length[e]
            node = head[e]
            ahead = math.sqrt((node_xy[node, 0] - x) ** 2 + (node_xy[node, 1] - y) ** 2) - slack
            if gone > reach[k - owner[start]] or price + ahead > (best + BEAM) * scale:
                continue
            for onward in range(out_start[node], out_start[node + 1]):
                value = price + (U_TURN * scale if onward == twin[e] else 0.0)
                if (seen[onward] != k or value < label[onward]) and settled[onward] != k and size + 2 < len(keys):
                    seen[onward], label[onward], travelled[onward] = k, value, gone
                    came_from[onward], origin[onward] = previous, start
                    size = heap.push(keys, items, size, value + ahead, onward)

        closed_cost += SKIP
        kept, best = base, np.inf
        for s in range(base, base + number):
            best = min(best, cost[s])
        for s in range(base, base + number):
            if cost[s] > best + BEAM:
                continue
            e = edge[s]
            edge[kept], offset[kept], cost[kept] = e, offset[s], cost[s]
            parent[kept], joined[kept], path_start[kept] = parent[s], joined[s], used
            by_search = searched[s - base]
            if not by_search and joined[s] and edge[parent[s]] == e:
                e = -1
            while e >= 0:  # written backwards
                if used == len(paths):
                    paths = np.concatenate((paths, paths))
                paths[used] = e
                used += 1
                e = came_from[e] if by_search else -1
            path_end[kept] = used
            if cost[kept] < closed_cost:
                closed_cost, closed_state = cost[kept], kept
            kept += 1
        first[k + 1] = kept

    size, s = 0, closed_state
    while s >= 0:
        size += path_end[s] - path_start[s]
        s = parent[s]
    route, starts_piece = np.empty(size, np.int64), np.zeros(size, np.bool_)
    place, along = np.full(fixes, -1), np.zeros(fixes)
    s = closed_state
    while s >= 0:
        place[owner[s]], along[owner[s]] = size - 1, offset[s]
        for p in range(path_start[s], path_end[s]):
            size -= 1
            route[size] = paths[p]
        if not joined[s]:
            starts_piece[size] = True
        s = parent[s]
    return place, along, route, starts_piece
