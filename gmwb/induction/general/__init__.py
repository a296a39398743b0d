"""The general step: equation (2) of `backward`, for any contract's rule and any holder.

The rule is a Python function, which is too slow to call on every date and says nothing about
itself. So the step first finds out how the rule behaves by trying it, then tabulates it, and leaves
a kernel to read the tables. Start with `any_rule`.

    any_rule         `GeneralStep`, which puts the rest together
    layout           from the survey to the grid's nodes and columns
    columns          where an account lies on the grid: a wealth node, a column and a scale
    trials           the rule's results on one date at many wealths, and along some real paths
    survey           what the trials suggest: how the rule scales, and which dates are alike
    checked_survey   tests those guesses against the real paths, and drops any that fail
    tables           what each choice pays and leads to, stored by runs of columns
    weighing         the kernel that reads those tables, and its plain twin
    ladders          the amounts of an `AnyAmount` that are tabulated, and the search between them
    carrying         the kernels that follow its choices: forwards, or back for a second value
    blocks           makes the tables ready for those kernels, date by date
    two_values       the step for a holder with `Preferences`
    jumps            finds where the rule's results jump as the wealth changes
    sampling         corrects V at the nodes for the kinks and jumps that lie between them
"""
