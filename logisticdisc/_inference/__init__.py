"""Tests, intervals and diagnostics, as functions of fitted quantities."""
