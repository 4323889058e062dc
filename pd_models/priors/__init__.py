"""Priors: PreliZ distributions, held as plain records, and elicited ones."""
