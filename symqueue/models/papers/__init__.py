"""Objects that belong to one paper, and that the measures of its model do not need."""
