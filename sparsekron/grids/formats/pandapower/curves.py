"""Characteristics from a file, as functions made from their points alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....base import Array, SparseKronError

CURVES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
CURVE_COLUMNS = {
    "characteristic": ("object",),
    "q_capability_characteristic": ("q_min_characteristic", "q_max_characteristic"),
    "q_capability_curve_characteristic": ("q_min_characteristic", "q_max_characteristic"),
}
"""The tables whose curves a power flow can use, each with the columns that hold them."""


def curve(kind: str, saved: Any) -> Callable[[float], Array]:
    """Return the function of one of `CURVES`. A faulty one is refused only if it is used."""
    return partial(_value, kind, saved)


def _value(kind: str, saved: Any, x: float) -> Array:
    try:
        if kind == "LogSplineCharacteristic":  # Its points are saved as logarithms.
            return np.asarray(10 ** _spline(saved, "_x_vals", "_y_vals")(np.log10(x)))
        if kind == "SplineCharacteristic":
            return np.asarray(_spline(saved, "x_vals", "y_vals")(x))
        return np.asarray(np.interp(x, saved["x_vals"], saved["y_vals"]))
    except (AttributeError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        raise SparseKronError(
            f"A {kind} of the net has no value at {x:g} ({type(error).__name__}: {error}). "
            "Check its points."
        ) from None


def _spline(saved: dict[str, Any], x: str, y: str) -> Any:
    from scipy.interpolate import PchipInterpolator, interp1d

    given = saved.get("kwargs", saved)  # Early files keep these beside the points.
    if saved.get("interpolator_kind", "Pchip" if x == "_x_vals" else "interp1d") == "Pchip":
        return PchipInterpolator(saved[x], saved[y], extrapolate=given.get("extrapolate"))
    usual = {"kind": "quadratic", "bounds_error": False, "fill_value": "extrapolate"}
    options: dict[str, Any] = {name: given.get(name, value) for name, value in usual.items()}
    if isinstance(options["fill_value"], list):
        options["fill_value"] = tuple(options["fill_value"])
    return interp1d(saved[x], saved[y], **options)
