"""A generating unit: its curves as data (curves), as algebra (expressions) and as compiled code (kernels)."""
