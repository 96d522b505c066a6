"""Programs that load an exchange and measure it: `bursa load`, `bursa bench`, the failover drill.

`Sandbox` is `bursa_sim.Sandbox`, which keeps this name too.
"""

from bursa_sim.sandbox import Sandbox

__all__ = ["Sandbox"]
