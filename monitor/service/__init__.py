"""What a user can ask of a monitor, whether it is running or not."""
