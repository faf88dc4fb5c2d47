"""Sparse null spaces: the spanning forest that gives P, and the elimination behind it."""

from .columns import CANCELLED as CANCELLED
from .columns import SparseColumns as SparseColumns
from .columns import columns_of as columns_of
from .columns import product as product
from .columns import summed as summed
from .elimination import STIFF as STIFF
from .elimination import Elimination as Elimination
from .elimination import Readout as Readout
from .elimination import eliminated as eliminated
from .elimination import substitute as substitute
from .forest import NO_MATRIX_NEEDED as NO_MATRIX_NEEDED
from .forest import Forest as Forest
from .forest import edge_currents as edge_currents
from .forest import forest_basis as forest_basis
from .forest import grow_forest as grow_forest
from .null_spaces import null_patterns as null_patterns
from .null_spaces import null_space as null_space
