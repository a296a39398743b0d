"""A valuation as one flat row of arguments: what sweeps, files and the command line share."""
