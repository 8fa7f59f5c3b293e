"""The furnace bank's figures: python -m benchmarks.ethylene"""
