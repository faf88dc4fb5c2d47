"""Smaller passive models of few ports, to a tolerance.

`shrinking` has the whole procedure. For each block of `candidates`, it finds the `resonances`
and, if the block is large, builds a detailed model of it (`krylov`). Then `compression` looks for a
small `projection` that meets a `target`, by `gramians` and `descent`. `measuring` checks it.
"""

from .shrinking import DEFAULT_BAND as DEFAULT_BAND
from .shrinking import check_band as check_band
from .shrinking import check_target as check_target
from .shrinking import truncate as truncate
