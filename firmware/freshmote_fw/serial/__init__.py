"""The serial link to a computer, for `freshmote drive` and `freshmote listen`."""
