"""Inference on chains and deterioration models. It knows no physics."""
