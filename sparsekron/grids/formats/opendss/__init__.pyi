from .child.references import referenced_files as referenced_files
from .feeder import named_feeder as named_feeder
from .process import read_dss as read_dss
from .process import run_script as run_script
