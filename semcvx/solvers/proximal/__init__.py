"""What ADMM, PG and APG are handed: a smooth loss, and terms that have a prox."""
