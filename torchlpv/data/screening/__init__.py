"""Which samples of a record can be used, and what the record cannot show."""
