"""Upper and lower bounds on a policy's true value. `docs/bounds.md` has the proof.

    enclosure.py  Says which cases the proof covers, and runs the backward induction for one bound
    lines.py      Holds a bound as straight lines in the wealth, and takes its expectation
    dates.py      Applies the holder's choice on a date to a bound, for each built-in contract

The bounds share no interpolant, quadrature or kink correction with the pricing methods, so they are
an independent check. Users reach them through `gmwb.valuation.proved`.
"""
