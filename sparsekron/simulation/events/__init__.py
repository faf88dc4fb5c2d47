"""Faults and breakers: from the user's events to the steps through them."""
