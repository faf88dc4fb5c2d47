"""Smaller passive models of few ports, to a tolerance.

`shrinking` has the whole procedure. It takes each block of `candidates`, builds a detailed model of
a large one (`krylov`), compresses that (`compression`), and checks the result (`measuring`).
"""

from .shrinking import DEFAULT_BAND as DEFAULT_BAND
from .shrinking import check_band as check_band
from .shrinking import check_target as check_target
from .shrinking import truncate as truncate
