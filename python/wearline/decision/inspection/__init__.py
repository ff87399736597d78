"""Inspection planning: targets, rules, adaptive policies and the value of information."""
