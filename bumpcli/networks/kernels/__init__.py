"""Fused loops: arrays in, arrays out."""
