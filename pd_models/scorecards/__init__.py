"""A fitted logit in a credit officer's terms."""
