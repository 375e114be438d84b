"""A feeder problem as data: the network, its limits, the decisions to make and the random inputs."""
