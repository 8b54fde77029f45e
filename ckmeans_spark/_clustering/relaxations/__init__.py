"""The relaxations that the loop iterates on: a flow or a linear program, in memory or by passes."""
