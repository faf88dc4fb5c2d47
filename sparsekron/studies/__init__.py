"""Questions about a model that take several runs or solves to answer."""

from .scanning import Scan as Scan
from .scanning import scan as scan
from .verification import Verification as Verification
from .verification import verify as verify
