from .child import referenced_files as referenced_files
from .named import feeder_text as feeder_text
from .named import named_feeder as named_feeder
from .process import read_dss as read_dss
from .process import run_script as run_script
