"""The estimator. The paper's rule is `index` (whose copy is freshest) and `observer` (a round).

The rest refines single steps of it: `readings` screens the samples, `gain_schedule` corrects
during the start and after gaps, `fusion` weights the read-out, and `error_bars` gives its error.
`health` says when the design's assumptions did not hold.
"""
