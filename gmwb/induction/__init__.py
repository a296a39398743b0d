"""The backward induction that every grid method shares, and the two ways to go forward again.

Start with `backward`. It defines V and P, the values just before and just after a date, and the
equations (1) and (2) to which the other files refer.

    backward          the recursion over the dates
    problem           what is to be valued: a policy, a market and a holder, cut into periods
    grid              the nodes at which V and P are held
    method            what a numerical method must supply: `GridMethod`, or `Method`
    operators         equation (1): the expectation over a period
    step              equation (2): the interface of a date's choice, and the solved `ValueFunction`
    general/          equation (2) for any contract's rule and any holder
    accelerators/     quicker versions for the built-in contracts, which can be switched off
    forward           the chance of each state, carried forward through the induction's choices
    moves             what that pass does with the policies that make one choice
    paths             a policy followed along random paths, with a ledger of who pays what
    control_problem   `ControlProblem`: the dates, the rule and the law, for a method with no grid
"""
