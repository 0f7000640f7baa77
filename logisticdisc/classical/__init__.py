"""Normal-theory and independence rules."""
