from .child.references import referenced_files as referenced_files
from .coarse.whole import whole_feeder as whole_feeder
from .feeder import named_feeder as named_feeder
from .feeder import stored_record as stored_record
from .process import read_dss as read_dss
from .process import run_script as run_script
