"""The models: how the vehicle moves, how its ranges err, and what each other sensor adds."""
