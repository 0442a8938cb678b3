"""Compiled elementary functions and samplers.

They are built from +, -, ×, /, square roots and explicit fused multiply-adds, which IEEE 754 defines to
the last bit. So they give the same bits on every processor, and, unlike libm's, they vectorise.
"""
