"""The Pyomo blocks.

The blocks' private members are shared among these files and no others. `_compiled` shows the blocks to `solve`, and
`_access` to the tools.
"""
