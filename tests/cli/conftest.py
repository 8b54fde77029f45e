from ..commands import command, engine, engine_name

__all__ = ["command", "engine", "engine_name"]
