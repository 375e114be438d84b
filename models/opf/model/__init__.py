"""The equations of the network, and the Pyomo model and the symbols for Ipopt that are built from them."""
