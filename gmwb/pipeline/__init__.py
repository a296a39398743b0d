"""What the notebooks and make call. Users' own programs should keep to `gmwb.workbench`."""
