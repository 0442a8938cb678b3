"""A table's numbers as text."""

from decimal import ROUND_HALF_UP, Context, Decimal

from othfarm.report.tables.content import Entry

_PERCENT_DIGITS = 2
_MOST_SIGNIFICANT = 6  # histograms often hold single precision
_WIDE = Context(prec=400, rounding=ROUND_HALF_UP)


def fixed(number: float, digits: int) -> str:
    """Rounded half up as a decimal number, so that 2.5 × 0.21 is 0.53 whatever its last bit."""
    return f"{_decimal(number).quantize(Decimal(1).scaleb(-digits), context=_WIDE):f}"


def decimals(entry: Entry, digits: int | None) -> int:
    """Unless they are given: two significant digits of the largest uncertainty, or four of an exact yield."""
    if entry.up is None or entry.down is None:
        return 0
    if digits is not None:
        return digits
    largest = max(entry.stat or 0.0, abs(entry.up), abs(entry.down))
    if not largest and entry.value is not None:
        return max(-int(Decimal(f"{entry.value:.4g}").normalize().as_tuple().exponent), 0)
    wanted = 1 - Decimal(f"{largest:.1e}").adjusted()
    if entry.value is None:
        return min(max(wanted, _PERCENT_DIGITS), 2 * _PERCENT_DIGITS) if largest else _PERCENT_DIGITS
    return max(min(wanted, _MOST_SIGNIFICANT - 1 - _decimal(entry.value or largest).adjusted()), 0)


def written(entry: Entry, digits: int | None, plus_minus: str, minus_plus: str, pair: str) -> str:
    """The entry with these two signs, and with `pair` as the template of an asymmetric uncertainty."""
    places = decimals(entry, digits)
    parts = [] if entry.value is None else [fixed(entry.value, places)]
    if entry.stat or (entry.stat is not None and (entry.up or entry.down)):
        parts.append(plus_minus + fixed(entry.stat, places))
    if entry.up is not None and entry.down is not None and (entry.up or entry.down or not parts):
        up, down = fixed(abs(entry.up), places), fixed(abs(entry.down), places)
        if up == down and entry.up * entry.down <= 0:
            parts.append((plus_minus if entry.up >= entry.down else minus_plus) + up)
        else:
            parts.append(pair.format(("-" if entry.up < 0 else "+") + up, ("+" if entry.down > 0 else "-") + down))
    return " ".join(parts)


def _decimal(number: float) -> Decimal:
    return Decimal(f"{number:.13g}")
