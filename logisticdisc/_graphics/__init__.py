"""Pictures of fitted quantities, on matplotlib."""
