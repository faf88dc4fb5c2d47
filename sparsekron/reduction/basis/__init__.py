"""Sparse bases of null spaces: the spanning forest that gives P, and the elimination behind it."""

from .elimination import CANCELLED as CANCELLED
from .elimination import STIFF as STIFF
from .elimination import Columns as Columns
from .elimination import Elimination as Elimination
from .elimination import Reading as Reading
from .elimination import columns_of as columns_of
from .elimination import eliminated as eliminated
from .elimination import null_patterns as null_patterns
from .elimination import substitute as substitute
from .elimination import summed as summed
from .forest import NO_MATRIX_NEEDED as NO_MATRIX_NEEDED
from .forest import Forest as Forest
from .forest import edge_currents as edge_currents
from .forest import forest_basis as forest_basis
from .forest import grow_forest as grow_forest
