"""Benchmarks. Each figure is a ratio between two things measured in the same run.

A machine's speed drifts, so the two sides take turns and the median of the rounds' ratios is kept.
`suite` names the benchmarks, and each checks that its requests really were executed.
"""
