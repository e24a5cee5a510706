"""The user's data: matrices, Dask's blocks and PyTorch's parameters. Like the array adapter, it
may use `Any`.
"""
