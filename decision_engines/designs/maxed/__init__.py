"""The maximum effective dose: Guo and Li 2014, BMC Medical Research Methodology 14:95."""
