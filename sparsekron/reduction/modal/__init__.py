"""The blocks of a circuit as independent modes, and their admittance as partial fractions."""

from .charges import Charges as Charges
from .charges import with_charges as with_charges
from .diagonalisation import PartialFractions as PartialFractions
from .diagonalisation import partial_fractions as partial_fractions
from .modes import BlockIncidence as BlockIncidence
from .modes import Modes as Modes
from .modes import as_columns as as_columns
from .modes import diagonal_of as diagonal_of
from .modes import modes_from_shapes as modes_from_shapes
from .modes import modes_of as modes_of
from .modes import null_bases as null_bases
from .modes import real_modes as real_modes
from .modes import to_modes as to_modes
from .modes import write_currents as write_currents
from .poles import Poles as Poles
from .poles import poles_of as poles_of
