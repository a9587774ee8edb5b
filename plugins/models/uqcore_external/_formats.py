"""Numbers as solvers read them."""

_DIGITS_OF_A_DOUBLE = 17


def packed(number: float, width: int, nastran: bool = False) -> str | None:
    """The text of at most `width` characters that is nearest the number, or None if none is that short.

    It always has a point, without which Nastran reads an integer and Fortran implies one. For `nastran`, the exponent
    has no letter and a fraction no leading zero.
    """
    spellings = []
    for digits in range(1, min(width, _DIGITS_OF_A_DOUBLE) + 1):
        mantissa, _, exponent = f"{number:#.{digits - 1}e}".partition("e")
        rounded, power = float(f"{mantissa}e{exponent}"), int(exponent)
        plain = f"{rounded:#.{max(0, digits - 1 - power)}f}"
        if nastran:
            forms = [plain.replace("0.", ".", 1) if power < 0 else plain, f"{mantissa}{power:+d}"]
        else:
            forms = [plain, f"{mantissa}e{power}"]
        spellings += [(abs(rounded - number), form) for form in forms if len(form) <= width]
    return min(spellings, key=lambda spelling: spelling[0])[1] if spellings else None


def plain_number(number: float, width: int) -> str:
    """Exact if that takes at most `width` characters, and otherwise with as many digits as fit."""
    exact = repr(number)
    if "e" in exact and "." not in exact:
        exact = exact.replace("e", ".0e")
    return exact if len(exact) <= width else packed(number, width) or exact
