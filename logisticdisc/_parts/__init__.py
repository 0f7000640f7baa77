"""The parts that a fit is put together from."""
