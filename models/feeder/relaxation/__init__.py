"""The parts of the second-order cone relaxation that hold whatever is being decided."""
