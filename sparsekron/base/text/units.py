"""Times and frequencies as people type them: ``50us``, ``1.5 kHz``."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal

from ..errors import SparseKronError

_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*([^\W\d]+)\s*")
_SECONDS = {"s": "1", "sec": "1", "ms": "1e-3", "us": "1e-6", "μs": "1e-6", "ns": "1e-9"}
_SECONDS |= {"ps": "1e-12", "min": "60"}
_HERTZ = {"hz": "1", "khz": "1e3", "mHz": "1e-3", "MHz": "1e6"}


def seconds(text: str) -> float:
    """Read a time; without a unit it is in seconds."""
    return _quantity(text, _SECONDS, "a time, such as 5e-5 or 50us. The units are s, ms, us and ns")


def hertz(text: str) -> float:
    """Read a frequency; without a unit it is in Hz."""
    return _quantity(
        text, _HERTZ, "a frequency, such as 50 or 2.5kHz. The units are mHz, Hz, kHz and MHz"
    )


def _quantity(text: str, units: Mapping[str, str], wanted: str) -> float:
    with suppress(ValueError):
        return float(text)
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text))
    if not found or not (scale := units.get(found[2]) or units.get(found[2].lower())):
        raise SparseKronError(f"{text!r} is not {wanted}.")
    return float(Decimal(found[1]) * Decimal(scale))  # So 50us is the very float that 50e-6 is.
