"""From random bits to uniform and normal variates, and back from normal to probability."""

import math

from othfarm.numerics.elementary import exp, fma, from_bits, log, polynomial
from othfarm.numerics.jit import inlined

# fmt: off
# Numerators and denominators of algorithm AS 241: M. J. Wichura, Applied Statistics 37 (1988) 477.
_CENTRE_ABOVE = (
    3.3871328727963665, 133.14166789178438, 1971.5909503065513, 13731.69376550946,
    45921.95393154987, 67265.7709270087, 33430.57558358813, 2509.0809287301227,
)
_CENTRE_BELOW = (
    1.0, 42.31333070160091, 687.1870074920579, 5394.196021424751,
    21213.794301586597, 39307.89580009271, 28729.085735721943, 5226.495278852854,
)
_TAIL_ABOVE = (
    1.4234371107496835, 4.630337846156546, 5.769497221460691, 3.6478483247632045,
    1.2704582524523684, 0.2417807251774506, 0.022723844989269184, 0.0007745450142783414,
)
_TAIL_BELOW = (
    1.0, 2.053191626637759, 1.6763848301838038, 0.6897673349851,
    0.14810397642748008, 0.015198666563616457, 0.0005475938084995345, 1.0507500716444169e-09,
)
_FAR_ABOVE = (
    6.657904643501103, 5.463784911164114, 1.7848265399172913, 0.29656057182850487,
    0.026532189526576124, 0.0012426609473880784, 2.7115555687434876e-05, 2.0103343992922881e-07,
)
_FAR_BELOW = (
    1.0, 0.599832206555888, 0.1369298809227358, 0.014875361290850615,
    0.0007868691311456133, 1.8463183175100548e-05, 1.421511758316446e-07, 2.0442631033899397e-15,
)
# Chebyshev fit of Φ(-z) exp(z²/2) (z + 4) in (z - 4) / (z + 4), for all z ≥ 0.
_SCALED_TAIL = (
    0.7552851304157369, -0.60789664197189, 0.3871374007451435, -0.18652185796009343,
    0.060396574793629636, -0.007540188952442167, -0.00347969110601643, 0.0016308182774070626,
    0.00013333594839788298, -0.00023109379270772794, -1.8760886118305397e-06, 3.5140594569380776e-05,
    6.402373392165212e-07, -5.9115289723407805e-06, -5.14641922166808e-07, 1.0110105487819955e-06,
    1.6261813128506243e-07, -1.4865913403439675e-07, -2.27211230300453e-08, 1.3183433223495189e-08,
)
# fmt: on


@inlined
def uniform(bits: int) -> float:
    """The midpoint of one of 2^52 equal cells of (0, 1), from a word's high bits."""
    return from_bits(((bits >> 12) & 0xFFFFFFFFFFFFF) | 0x3FF0000000000000) - (1.0 - 2.0**-53)


@inlined
def tail(z: float) -> float:
    """Φ(-|z|), with a relative error below 1e-12."""
    z = abs(z)
    scale = 1.0 / (z + 4.0)
    return polynomial((z - 4.0) * scale, _SCALED_TAIL) * scale * exp(-0.5 * z * z)


@inlined
def quantile(below: float, above: float) -> float:
    """The z with Φ(z) = below = 1 - above. Taking both keeps the full precision in either tail."""
    centred = 0.5 * (below - above)
    r = fma(-centred, centred, 0.180625)
    depth = math.sqrt(-log(below if below < above else above))
    near, far = depth - 1.6, depth - 5.0
    numerator = polynomial(near, _TAIL_ABOVE) if far <= 0.0 else polynomial(far, _FAR_ABOVE)
    denominator = polynomial(near, _TAIL_BELOW) if far <= 0.0 else polynomial(far, _FAR_BELOW)
    numerator = centred * polynomial(r, _CENTRE_ABOVE) if r >= 0.0 else math.copysign(numerator, centred)
    denominator = polynomial(r, _CENTRE_BELOW) if r >= 0.0 else denominator
    return numerator / denominator
