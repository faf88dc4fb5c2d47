"""Questions about a model that take several runs or solves to answer."""

from .verification import Verification as Verification
from .verification import verify as verify
