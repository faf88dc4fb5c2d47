"""An OpenDSS feeder as coarsening takes it, and the script of the smaller one."""
