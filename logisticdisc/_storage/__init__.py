"""The saved format: its codec, its records and its migrations."""
