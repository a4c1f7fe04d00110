"""Halves and doubles each criterion, and counts the results that change."""
