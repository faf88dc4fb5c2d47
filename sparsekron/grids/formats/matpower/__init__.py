"""MATPOWER cases, as ``.m`` scripts and ``.mat`` files."""

from .case import read_m as read_m
from .case import read_mat as read_mat
from .small import SmallGrid as SmallGrid
from .writer import matpower_text as matpower_text
