"""Readers and writers of file formats, between bytes and plain records. They know no problem."""
