"""PSS/E power-flow cases, as ``.raw`` files of version 32 to 35."""

from .case import read_raw as read_raw
