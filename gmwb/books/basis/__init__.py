"""A basis says what an extract means: its columns, its assumptions and its stresses."""
