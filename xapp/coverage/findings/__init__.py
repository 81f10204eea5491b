"""From a survey's counts to tables that people read. Each leaves out what too few UEs have seen."""
