"""The table of samples, its encoding as features, and its checks."""
