"""Contracts, which say what a holder may do on each date and what she is paid for it.

The modules are:

    term.py          `Contract`: the paper's contract, which returns the premium. Start here.
    lifetime.py      `LifetimeContract`: withdrawals for life.
    custom.py        `CustomContract`: the base of a contract that a user writes.
    base.py          What every contract has, and the checks on its rule.
    withdrawals.py   What the two built-in contracts share.
    account.py       The balances of a policy, and `State`, which describes a policy in force.
    dates.py         The dates, as a rule sees them.
    schedule.py      What is left of one policy: its dates to come, and who lives to each.
    tabulated.py     The built-in contracts' terms as arrays, for compiled code.
    lives.py         `Life` and `JointLife`: the holder's chances of survival.
    life_table.py    `LifeTable`: death probabilities by age.
    by_age.py        `ByAge`: a term that depends on the holder's age.
"""
