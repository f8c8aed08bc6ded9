"""What each kind of [[layer]] table defines, and the rows that it adds to a stack."""
