"""Numbers as people type them, on the command line and in files."""

import cmath
import re

_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_REAL = re.compile(rf"[-+]?{_DECIMAL}")
_FRACTION = re.compile(rf"([-+]?{_DECIMAL})/({_DECIMAL})")
_COMPLEX = re.compile(rf"\(?([-+]?(?:{_DECIMAL}[-+])?{_DECIMAL})[ij]\)?")
_SAME_SIGN = str.maketrans("−–‐‑d", "----e")  # Fortran writes 1.0D-3.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def to_number(text: str) -> float | complex | None:
    """The finite number that a text spells, such as 1e-3, 1/2 or 1+2i, if it spells one."""
    text = text.translate(_FULL_WIDTH).strip().lower().translate(_SAME_SIGN)
    value: float | complex
    if _REAL.fullmatch(text):
        value = float(text)
    elif (match := _FRACTION.fullmatch(text)) and float(match[2]):
        value = float(match[1]) / float(match[2])
    elif match := _COMPLEX.fullmatch(text):
        value = complex(f"{match[1]}j")
    else:
        return None
    return value if cmath.isfinite(value) else None
