"""One YAML file describes a testbed, and every node reads the same one."""

from sdr.config.dump import dump_config
from sdr.config.load import load_config, override
from sdr.config.sim import Fault
from sdr.config.testbed import Testbed

__all__ = ["Fault", "Testbed", "dump_config", "load_config", "override"]
