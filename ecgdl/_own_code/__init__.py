"""All that meets the user's own code and objects. docs/extending.md says what it promises.

A fold knows nothing of another: `shipping` gives it a copy of the classifier, in a process of its own. With
`--jobs 0`, `shared_process` puts back what it changed.

A change never meets a stale result. What is known before a fold runs is hashed: the code by `tracing`, and the values
by `values`. What only a run shows, its files and `packages`, is noted by `watching` and compared later by `inputs`.
"""
