"""From files, data frames and other tools' networks to tables of text."""
