"""Compiled inner loops: arrays in, arrays out.

`walk` makes one exchange on the `table` of a walker. `sample` (VMC and SR) and `project` (GFMC) repeat it.
`basis` serves the exact references. Nothing here imports from outside this folder.
"""
