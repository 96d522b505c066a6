"""Programs that put an exchange under load and measure it.

`load` is the load generator behind `bursa load`, and `bench` has the benchmarks behind `bursa
bench`. `failover` is the drill that `make failover` runs. The drill and some of the benchmarks use
`replicated` to start NATS nodes and server processes on this machine.

`Sandbox` is the same class as `bursa_sim.Sandbox`, and may be imported from either package.
"""

from bursa_sim.sandbox import Sandbox

__all__ = ["Sandbox"]
