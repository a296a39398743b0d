"""Many policies at once: from the rows of a file or a DataFrame to results and their totals.

Every sweep takes one route. A run that is given no basis first makes one, from its options and from
guesses about its columns.

    basis.py          What the user says: the columns, their units, the assumptions, the stresses.
    layout.py         The basis set against a header: which column holds which argument.
    source.py         The cells of a file or a DataFrame as they stand, in chunks.
    extract.py        Those cells, read into the arguments' values.
    defaults.py       What was assumed where the rows say nothing, and where that is doubtful.
    stresses.py       The same rows under each stress.
    rows.py           The rows as cases one by one, or as batches that share their work.
    book.py           The run itself. `execution.py` has its workers, and `journal.py` its memory.
    totals.py         What the results add up to. `result_files.py` writes them.

`sweeps.py` has the public functions. `cases/` makes one row into the library's objects, and
`guesses/` has all that is guessed about a heading.
"""
