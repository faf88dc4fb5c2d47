"""Smaller passive models of few ports, to a tolerance."""

from .shrinking import DEFAULT_BAND as DEFAULT_BAND
from .shrinking import check_band as check_band
from .shrinking import check_target as check_target
from .shrinking import truncate as truncate
