"""The interfaces to Ipopt, HiGHS, Clarabel and SCIP."""
