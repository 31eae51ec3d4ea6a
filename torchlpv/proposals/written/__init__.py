"""The equations that a user wrote: from their text, by way of rough starts, to a fitted model."""
