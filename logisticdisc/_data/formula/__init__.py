"""The formula language: its syntax, its expressions, and what they learn."""
