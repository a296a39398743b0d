"""All that is guessed about a column from its heading.

A basis says what every column means, so a run with one reads no column on a guess. Case files were
stored before there was a basis, and must keep their results, so these guesses stay.

    columns.py   Makes the basis of a run that has none, and sees the unit that a heading states.
    unread.py    Warns of columns that pass through, although they seem to matter.
    draft.py     Writes the same guesses into a draft basis, as comments for the user to judge.
"""
