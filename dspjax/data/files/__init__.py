"""Reading a table as people save it. `table.py` lists the stages, and each has its own module."""
