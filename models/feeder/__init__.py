"""The family of radial distribution feeders, behind the entries `reconfig` and `dg`."""
