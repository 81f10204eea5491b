"""beammap: UE positions and beam maps learned from the reports that phones already send.

The public interface is the `beammap` command, the REST routes and the gRPC protocol.
Of the Python modules, only `xapp.client` is public.
"""
