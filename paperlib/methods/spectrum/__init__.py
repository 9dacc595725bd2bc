"""S(q, ω) from two-spinon states, after Li and Yang (2010) and Ferrari and Becca (2018).

`run` is the call. `basis` lists the states, `sampler` estimates their overlap and Hamiltonian matrices, and
`poles` diagonalises those.
"""
