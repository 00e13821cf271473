"""One file for each command. Its function `command` gives the options and the help, and `app.py` lists it."""
