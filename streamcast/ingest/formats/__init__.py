"""One module a family of live formats. Each puts rows of named numbers into `Tables`.

A reader raises `Unreadable`, or counts a drop, for input that it cannot use. It keeps no more than
a stated amount, and gives the same rows however its input is cut into calls.
"""
