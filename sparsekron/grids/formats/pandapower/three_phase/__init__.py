"""What a net states about its zero sequence and its unbalance."""
