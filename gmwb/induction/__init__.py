"""The backward induction and the withdrawal step that every grid method shares."""
