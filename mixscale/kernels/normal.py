"""Draws from a truncated standard normal, a vector of single-precision lanes at a time.

The coefficients are minimax fits to SciPy's functions, lowest power first, good to about 1e-6.
"""

from typing import Any

from numba import njit

from mixscale.kernels.elementary import exp, log, polynomial, sqrt
from mixscale.kernels.vectors import INNER, where_less

# The tail beyond z is exp(-z²/2) t P(t), where t = 1 / (4 + z).
_TAIL = (
    *(0.398941832, 1.59586277, 5.98488781, 20.4207926),
    *(75.7907791, 26.2688415, 1412.0584, -2580.34666),
)
# The z whose tail is exp(-r²/2) is r - P(r) / Q(r), for r up to `_FARTHEST`.
_QUANTILE_ABOVE = (3.06470043, 6.48606029, 1.38348391, 0.0430076818, 0.000133201828)
_QUANTILE_BELOW = (1.0, 4.34658125, 2.9303155, 0.35746256, 0.00742190786, 1.5242673e-05)
_FARTHEST = 2000.0
_RESOLUTION = 1e-7  # of single precision near 1


@njit(forceinline=True, **INNER)
def _scaled_tail(x: Any) -> Any:
    """The mass beyond |x|, over exp(-x²/2)."""
    t = 1.0 / where_less(x, 0.0, 4.0 - x, 4.0 + x)
    return t * polynomial(t, _TAIL)


@njit(forceinline=True, **INNER)
def truncated_draw(low: Any, high: Any, uniform: Any, two_sided: bool) -> tuple[Any, Any, Any]:
    """The `uniform` quantile within (low, high), and that interval's mass as m * exp(e): (x, m, e).

    Unless `two_sided`, one bound is infinite. The draw is continuous in the bounds, which EM with
    fixed points needs in order to converge.
    """
    # Only the lower tail keeps its precision, so an interval that leans upwards is mirrored.
    lean = low + high
    top, bottom = where_less(0.0, lean, 0.0 - low, high), where_less(0.0, lean, 0.0 - high, low)
    uniform = where_less(0.0, lean, 1.0 - uniform, uniform)
    uniform = where_less(uniform, _RESOLUTION, _RESOLUTION, uniform)

    exponent, tail = -0.5 * top * top, _scaled_tail(top)
    mass = where_less(top, 0.0, tail, 1.0 - tail * exp(exponent))
    exponent = where_less(top, 0.0, exponent, 0.0)
    if two_sided:
        below = _scaled_tail(bottom) * exp(-0.5 * bottom * bottom - exponent)
        mass = where_less(mass - below, _RESOLUTION * mass, _RESOLUTION * mass, mass - below)
        share = below + uniform * mass
    else:
        share = uniform * mass

    rest = where_less(1.0 - share, _RESOLUTION, _RESOLUTION, 1.0 - share)
    radius = sqrt(-2.0 * (log(where_less(share, rest, share, rest)) + exponent))
    near = where_less(radius, _FARTHEST, radius, _FARTHEST)
    draw = radius - polynomial(near, _QUANTILE_ABOVE) / polynomial(near, _QUANTILE_BELOW)
    draw = where_less(share, rest, 0.0 - draw, draw)
    draw = where_less(draw, top, draw, top)
    return where_less(0.0, lean, 0.0 - draw, draw), mass, exponent
