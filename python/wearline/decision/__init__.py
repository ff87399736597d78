"""Influence diagrams, and maintenance within a budget. It knows no physics."""
