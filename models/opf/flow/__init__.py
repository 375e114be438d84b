"""The AC power flow, which gives the state that follows from the controls."""
