"""Turns files, data frames and other tools' networks into the tables of text that the problems read."""
