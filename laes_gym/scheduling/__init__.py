"""The machinery that turns a formula into an agent."""
