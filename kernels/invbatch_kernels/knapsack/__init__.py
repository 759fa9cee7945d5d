"""Small groups solved exactly: pick one policy for each *member* of a knapsack, at least cost within its caps.

Nothing here knows a model. A member's decisions are cut into *boxes*, and the caller is asked for each box's least
priced cost at some multipliers, called *probes*. Each answer also gives a *point*: a policy with its cost and usage.

- Any probe gives a bound for a combination of boxes, one per member. The best of them is that combination's bound,
  and the least over all combinations is the knapsack's. `combinations` finds it.
- The same search over points finds plans.
- `mixture` says why the weakest combination's bound is low, and `refine` then adds a probe or splits a box.

`lockstep` takes many knapsacks through this a round at a time, so that the caller answers in large batches.
"""
