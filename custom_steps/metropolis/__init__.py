"""`DelayedRejection`: its kernel, chain and step."""
