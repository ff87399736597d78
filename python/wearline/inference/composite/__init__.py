"""Exact inference for models with derived quantities, a margin or renewed parameters."""
