"""MATPOWER cases, as ``.m`` scripts and ``.mat`` files."""

from .case import read_m as read_m
from .case import read_mat as read_mat
