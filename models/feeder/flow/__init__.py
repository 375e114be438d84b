"""The radial power flow in compiled code, with its sensitivities and its enclosure by intervals."""
