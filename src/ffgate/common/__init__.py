"""Small internal helpers that the gateway, the simulator and the tuning tools share."""
