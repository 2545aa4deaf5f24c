"""A worst-case risk as columns, rows and cones of a program, all at once or cut by cut."""
