"""Tables as people save them: find their format and dialect, and make features of them."""
