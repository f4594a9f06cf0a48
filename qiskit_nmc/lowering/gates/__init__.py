"""Single instructions as operations, without their noise."""
