"""AC optimal power flow, with FACTS devices."""
