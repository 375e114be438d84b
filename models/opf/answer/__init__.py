"""An operating point in the user's terms: JSON, tables, figures and MATPOWER's file."""
