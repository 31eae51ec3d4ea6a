"""Grey-box detection: the user gives a part of f, and the search finds the rest.

While the structure is sought, each known term has a free coefficient, so a wrong number cannot bend the rest.
The given numbers are imposed when the free run is fitted, and what that costs shows any contradiction.
"""
