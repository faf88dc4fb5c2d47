"""A smaller feeder, in its owner's format: Kron reduction with injections.

For kept nodes K and the rest N,

    Y_K = Y_KK - Y_KN Y_NN⁻¹ Y_NK,    I_K ← I_K - Y_KN Y_NN⁻¹ I_N,    V_N = Y_NN⁻¹ (I_N - Y_NK V_K).

`branching` closes a set of buses so that nothing fills in. `kron` makes the lines from the first
equation, and `moving` the loads from the second. `search` checks the result by full power flows at
the `loadings`, and adds buses until it is good enough. The third equation is `CoarseCase.expand`.
"""
