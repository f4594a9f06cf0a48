"""Which errors each gate and each layer gets, and those errors as operations."""
