"""The functions that users call to value a policy, and their results.

The public functions:

    pricing.py        `price`
    fees.py           `fair_fee` and `fair_withdrawal_rate`
    sensitivities.py  `greeks`
    solution.py       `solve`, and its result `Solution`
    simulation.py     `simulate`, and its result `Simulation`
    projection.py     `project`, and its result `Projection`
    proved.py         `price_bounds` and `fair_fee_bounds`, which rest on `gmwb.bounds`
    results.py        The results `Valuation`, `FairFee` and `Greeks`

What they are built from:

    inputs.py         Checks the arguments, and sets up a method to value a policy at any fee
    refinement.py     Estimates a result's error, and refines the method to meet a tolerance
    fee_search.py     Finds the fee at which the value equals the premium, if there is one
    by_period.py      Takes derivatives from the forward pass, as a part for each period
    bumps.py          Takes derivatives by central differences, where there is no forward pass
    tenors.py         Shares rho and vega out among tenors
    continuous.py     Extrapolates from discrete dates to continuous withdrawals
    sharing/          Values many policies of one product from a few inductions

Users give and get amounts in the premium's currency. A grid works in "the schedule's unit", which
is the premium for a `Contract`, and the present benefit base for a `LifetimeContract`.
"""
