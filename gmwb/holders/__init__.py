"""Holders, who decide which of a contract's choices to take on each date.

`strategies.py` has the static, bang-bang and optimal holders, and the `Decision` that every holder
returns. `behaviour.py` has `Behaviour`, a holder who lapses and delays as real ones do.
`preferences.py` has `Preferences`, a holder who maximises what she keeps after tax.
"""
