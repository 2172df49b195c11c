"""Chains over the kernels: their start, parallel runs, traces and diagnostics."""
