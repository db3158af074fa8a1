"""The language of linear models: how a formula is parsed, which functions it may call, and what terms it has."""
