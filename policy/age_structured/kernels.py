"""Compiled parts of a year in a stock by age. They change their last arguments in place.

The small parts take one variant: arrays over (age, draw), and over (draw). The whole-year kernels below them
take (variant, age, draw). Draws are the inner loop everywhere, which compiles to vector instructions.

The catch C(F) = Σ_a B_a · baranov(s_a F, M_a) is rising and concave in F, so Newton's method finds the F
that takes a TAC. B is numbers times catch weight, s is selectivity by age or by (age, draw), and M must
be above 0.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.extending import overload

from gadus.core.types import Array
from gadus.models import age_structured
from gadus.policy.compute.compiled import cached_njit

kernel = cached_njit(nogil=True, error_model="numpy", fastmath={"contract"})
inlined = njit(inline="always", error_model="numpy", fastmath={"contract"})

baranov = inlined(age_structured.baranov)
next_condition = inlined(age_structured.next_condition)
crowding = inlined(age_structured.crowding)

LEANEST = 0.2
"""The lowest condition: a linear model of weight must not reach zero."""

SETTLED = 1e-4
"""A step in F this small is the last: the error that it leaves is about half its square."""
BLOCK = 128
"""Draws that iterate together, so that one slow draw does not delay all the others."""

SPAWNING, IMMATURE, FISHABLE, EXPLOITABLE = range(4)
"""The totals that `weigh` gives."""


def _of_draw(s_a: Any, d: int) -> float:
    """One age's selectivity or weight in one draw, whether or not it has a value for each."""
    return s_a[d] if np.ndim(s_a) else s_a


@overload(_of_draw, inline="always")
def _of_draw_compiled(s_a: Any, d: int) -> Any:
    def by_draw(s_a: Any, d: int) -> Any:
        return s_a[d]

    def shared(s_a: Any, d: int) -> Any:
        return s_a

    return by_draw if getattr(s_a, "ndim", 0) else shared


@inlined
def survival(Z: float) -> float:
    """e^(−Z) to 1e-14, as the 32nd power of a series: unlike a call to `exp`, this can be vectorised."""
    x = min(Z, 40.0) * (-1 / 32)
    x2 = x * x
    high = (1 / 24 + x * (1 / 120)) + x2 * ((1 / 720 + x * (1 / 5040)) + x2 * (1 / 40320 + x * (1 / 362880)))
    y = (1 + x) + x2 * (1 / 2 + x * (1 / 6)) + (x2 * x2) * high
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@inlined
def _newton_step(
    tac: Array, B: Array, M: Array, s: Array, ceiling: float, some: range, work: Array, F: Array
) -> bool:
    """Improve F in some of the draws, and say whether any of them still moves."""
    catch, slope = work[0], work[1]
    for d in some:
        catch[d] = slope[d] = 0
    for a in range(len(s)):
        gear, mass, dying = s[a], B[a], M[a]
        for d in some:
            s_a = _of_draw(gear, d)
            f, m = s_a * F[d], dying[d]
            left, per_z = survival(f + m), 1 / (f + m)
            dead = (1 - left) * per_z
            catch[d] += mass[d] * f * dead
            slope[d] += mass[d] * s_a * (m * dead + f * left) * per_z
    moving = 0
    for d in some:
        new = min(max(F[d] + (tac[d] - catch[d]) / (slope[d] + 1e-300), 0.0), ceiling)
        moving += abs(new - F[d]) > SETTLED
        F[d] = new
    return moving > 0


@kernel
def fishing_for(tac: Array, B: Array, M: Array, s: Array, ceiling: float, F: Array) -> None:
    """The F that takes `tac`, or `ceiling` if that is lower."""
    ages, draws = B.shape
    work = np.zeros((2, draws))
    linear, curvature = work[0], work[1]
    for a in range(ages):  # the first guess takes C = c F / (1 + k F / c), with c `linear`, k `curvature`
        gear, mass, dying = s[a], B[a], M[a]
        for d in range(draws):
            s_a = _of_draw(gear, d)
            exposed = s_a * mass[d] * (1 - dying[d] * (0.5 - dying[d] * (1 / 7)))
            linear[d] += exposed
            curvature[d] += exposed * s_a * 0.5
    for d in range(draws):
        room = linear[d] * linear[d] - tac[d] * curvature[d]
        F[d] = min(tac[d] * linear[d] / room, ceiling) if room > 0 else ceiling * (tac[d] > 0)
    for first in range(0, draws, BLOCK):
        some = range(np.uint64(first), np.uint64(min(first + BLOCK, draws)))
        for _ in range(60):
            if not _newton_step(tac, B, M, s, ceiling, some, work, F):
                break


@kernel
def take_catch(F: Array, B: Array, M: Array, s: Array, numbers: Array, catch: Array) -> None:
    """The catch in weight at this F. `numbers` becomes the survivors."""
    catch[:] = 0
    for a in range(B.shape[0]):
        gear = s[a]
        for d in range(B.shape[1]):
            s_a = _of_draw(gear, d)
            left = survival(s_a * F[d] + M[a, d])
            catch[d] += B[a, d] * baranov(s_a * F[d], M[a, d], left)
            numbers[a, d] *= left


@kernel
def grow_older(plus_group: bool, numbers: Array) -> None:
    """Move each cohort up an age, and leave the first age empty. The oldest stay if they are a plus group."""
    ages, draws = numbers.shape
    moved = np.empty(draws)
    for a in range(ages - 1, 0, -1):
        older, younger = numbers[a], numbers[a - 1]
        stay = 1.0 if plus_group and a == ages - 1 else 0.0
        for d in range(draws):
            moved[d] = younger[d] + stay * older[d]
        for d in range(draws):
            older[d] = moved[d]
    numbers[0] = 0


@kernel
def feed(food: Array, shock: Array, growth: Array, condition: Array) -> None:
    """Move each cohort's condition up an age. `growth` is (level, carry, effect, exposure to the shock)."""
    ages, draws = condition.shape
    grown = np.empty(draws)  # writing straight into the same array would keep the loop from being vectorised
    for a in range(ages - 1, 0, -1):
        older, younger = condition[a], condition[a - 1]
        level, carry, effect, exposure = growth[0, a], growth[1, a], growth[2, a], growth[3, a]
        for d in range(draws):
            g = next_condition(younger[d], food[d], level[d], carry[d], effect[d])
            grown[d] = max(g + exposure[d] * shock[d], LEANEST)
        for d in range(draws):
            older[d] = grown[d]
    condition[0] = 1


@kernel
def weigh(numbers: Array, condition: Array, weights: Array, crowd: Array, B: Array, totals: Array) -> None:
    """Biomass at age and its four totals.

    `weights` is what one fish of each age adds to each total, and then its catch weight; it may have a last
    axis of draws. `crowd` holds the start, end and least of `crowding`.
    """
    ages, draws = numbers.shape
    start, end, least = crowd[0], crowd[1], crowd[2]
    factor = np.zeros(draws)
    for a in range(ages):
        w = weights[SPAWNING, a]
        for d in range(draws):
            B[a, d] = numbers[a, d] * condition[a, d]
            factor[d] += _of_draw(w, d) * B[a, d]
    for d in range(draws):
        uncrowded = factor[d]
        factor[d] = crowding(uncrowded, start, end, least)
        totals[SPAWNING, d] = uncrowded * factor[d]
    totals[IMMATURE:] = 0
    for a in range(ages):
        young, old, exposed, w = (
            weights[IMMATURE, a],
            weights[FISHABLE, a],
            weights[EXPLOITABLE, a],
            weights[4, a],
        )
        for d in range(draws):
            mass = B[a, d] * factor[d]
            totals[IMMATURE, d] += _of_draw(young, d) * mass
            totals[FISHABLE, d] += _of_draw(old, d) * mass
            totals[EXPLOITABLE, d] += _of_draw(exposed, d) * mass
            B[a, d] = _of_draw(w, d) * mass


@kernel
def harvest_all(
    tac: Array, B: Array, M: Array, s: Array, ceiling: float, plus_group: bool, numbers: Array
) -> tuple[Array, Array]:
    """Fish each variant for its TAC and age it. Gives F and the catch."""
    F, catch = np.empty_like(tac), np.empty_like(tac)
    for v in range(len(B)):
        fishing_for(tac[v], B[v], M, s, ceiling, F[v])
        take_catch(F[v], B[v], M, s, numbers[v], catch[v])
        grow_older(plus_group, numbers[v])
        for d in range(tac.shape[1]):
            catch[v, d] = tac[v, d] if F[v, d] < ceiling else min(catch[v, d], tac[v, d])
    return F, catch


@kernel
def fish_all(F: Array, B: Array, M: Array, s: Array, plus_group: bool, numbers: Array) -> Array:
    """Fish each variant at its F and age it. Gives the catch."""
    catch = np.empty_like(F)
    for v in range(len(B)):
        take_catch(F[v], B[v], M, s, numbers[v], catch[v])
        grow_older(plus_group, numbers[v])
    return catch


@kernel
def catch_at(F: Array, B: Array, M: Array, s: Array) -> Array:
    """The catch that F would take from each variant."""
    catch, unused = np.empty_like(F), np.zeros(B.shape[1:])
    for v in range(len(B)):
        take_catch(F[v], B[v], M, s, unused, catch[v])
    return catch


@kernel
def spawners(F: Array, B: Array, M: Array, s: Array, share: Array, before: Array) -> Array:
    """Each variant's spawning stock at spawning time.

    `share` turns each age's biomass into spawning stock. `before` has the shares of F and M before it.
    """
    total = np.zeros_like(F)
    for v in range(len(B)):
        for a in range(B.shape[1]):
            gear, mass, dying, out, f = s[a], B[v, a], M[a], total[v], F[v]
            mature, of_f, of_m = share[a], before[0, a], before[1, a]
            for d in range(B.shape[2] if mature > 0 else 0):
                out[d] += mature * mass[d] * survival(of_f * _of_draw(gear, d) * f[d] + of_m * dying[d])
    return total


@kernel
def sums_over_ages(B: Array, weights: Array) -> Array:
    """Over (sum, variant, draw), from weights over (sum, age, draw)."""
    sums = np.zeros((len(weights), len(B), B.shape[2]))
    for v in range(len(B)):
        for a in range(B.shape[1]):
            for k in range(len(weights)):
                mass, weight, total = B[v, a], weights[k, a], sums[k, v]
                for d in range(len(mass)):
                    total[d] += weight[d] * mass[d]
    return sums


@kernel
def feed_all(food: Array, shock: Array, growth: Array, condition: Array) -> None:
    for v in range(len(condition)):
        feed(food[v], shock, growth, condition[v])


@kernel
def weigh_all(
    recruits: Array, weights: Array, crowd: Array, condition: Array, numbers: Array, B: Array
) -> Array:
    """Put the recruits in and weigh each variant. Gives the totals over (total, variant, draw)."""
    totals, own = np.empty((4, *recruits.shape)), np.empty((4, recruits.shape[1]))
    for v in range(len(B)):
        for d in range(recruits.shape[1]):
            numbers[v, 0, d] = recruits[v, d]
        weigh(numbers[v], condition[v], weights, crowd, B[v], own)
        for k in range(4):
            for d in range(recruits.shape[1]):
                totals[k, v, d] = own[k, d]
    return totals
